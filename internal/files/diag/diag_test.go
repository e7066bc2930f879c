package diag

import (
	"strings"
	"testing"
)

func TestListIsSortedAndShowsCarets(t *testing.T) {
	second := Problem{Pos: Pos{"a", 14, 11}, Message: "second", Source: "    when: é\x1b[2J"}
	list := List{{Pos: Pos{File: "b"}, Message: "two\nlines", Warning: true}, second, second, {Pos: Pos{"a", 2, 0}, Message: "first", Source: "x"}}
	want := `a:2: first
   2 | x
a:14:11: second
  14 |     when: é�[2J
     |           ^
b: warning: two�lines`
	if got := list.Err().Error(); got != want {
		t.Errorf("got:\n%s", got)
	}
	if err := (List{}).Err(); err != nil {
		t.Errorf("an empty list is the error %v", err)
	}
}

func TestLongLinesAreCutAroundTheCaret(t *testing.T) {
	for _, at := range []int{0, 79, 80, 81, 500, 999} {
		source := strings.Repeat("ä", at) + "X" + strings.Repeat("ä", 999-at)
		lines := strings.Split(Problem{Pos: Pos{"f", 1, at + 1}, Source: source}.String(), "\n")
		if shown := []rune(lines[1]); len(shown) > maxExcerpt+10 || shown[len(lines[2])-1] != 'X' {
			t.Errorf("at %d:\n%s\n%s", at, lines[1], lines[2])
		}
	}
}

func TestLongListsAreCut(t *testing.T) {
	var list List
	for line := range maxShown + 7 {
		list = append(list, Problem{Pos: Pos{"f", line + 1, 1}})
	}
	if text := list.Error(); !strings.HasSuffix(text, "\nand 7 more") || strings.Count(text, "\n") != maxShown {
		t.Error(text)
	}
}

func TestSuggest(t *testing.T) {
	known := []string{"when", "emergency", "max_age", "data"}
	for word, want := range map[string]string{
		"wehn": "when", "WHEN": "when", "emergncy": "emergency", "maxAge": "max_age", "date": "data",
		"owner": "", "x": "", "": "", "when": "",
	} {
		if got := Suggest(word, known); got != want {
			t.Errorf("%q: got %q, want %q", word, got, want)
		}
	}
}
