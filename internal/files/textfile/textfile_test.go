package textfile

import (
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func TestEncodingsGiveTheSameText(t *testing.T) {
	const want = "zoë: 李😀\n\tb\ufffd\n"
	for _, end := range []string{"\n", "\r\n", "\r"} {
		text := strings.ReplaceAll(want, "\n", end)
		files := []string{text, "\ufeff" + text, strings.Replace(text, "\t", "\ufeff\t", 1)}
		for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
			for _, mark := range []unicode.BOMPolicy{unicode.UseBOM, unicode.IgnoreBOM} {
				wide, _ := unicode.UTF16(order, mark).NewEncoder().String(text)
				files = append(files, wide)
			}
		}
		for _, file := range files {
			if got, err := Decode("f", []byte(file)); got != want || err != nil {
				t.Errorf("%q: got %q, %v", file, got, err)
			}
		}
	}
}

func TestOtherFilesAreRefusedWithoutTheirContent(t *testing.T) {
	for file, want := range map[string]string{
		"a\r\nsécret zo\xeb":            "f:2:10: byte 0xEB is not valid UTF-8; save the file as UTF-8",
		"\xff\xfe\x00\x00a\x00\x00\x00": "f:1:1: the file is UTF-32; save it as UTF-8",
		"\xff\xfea\x00b":                "f:1:2: the file is UTF-16, but damaged here; save it as UTF-8",
		"\xff\xfea\x00\x00\xd8b\x00":    "f:1:2: the file is UTF-16, but damaged here; save it as UTF-8",
		"PK\x03\x04":                    "f:1:3: control character U+0003; this does not look like a text file",
	} {
		if _, err := Decode("f", []byte(file)); err == nil || err.Error() != want {
			t.Errorf("%q: got %v", file, err)
		}
	}
}
