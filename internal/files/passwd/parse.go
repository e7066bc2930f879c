package passwd

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/internal/files/textfile"
)

// decodeFile leaves stray bytes, such as a comment in Latin-1, to the lines that hold them.
func decodeFile(path string, raw []byte) (string, error) {
	text, err := textfile.Decode(path, raw)
	if err != nil && bytes.IndexByte(raw, 0) < 0 { // with a NUL it is damaged UTF-16, or no text at all
		return strings.ReplaceAll(strings.TrimPrefix(string(raw), "\ufeff"), "\r\n", "\n"), nil
	}
	return text, err
}

type parser struct {
	File
	path   string
	byName map[string]account
}

func parse(path, text string) *File {
	p := parser{path: path, byName: map[string]account{}}
	p.mentioned = map[string]bool{}
	for i, line := range strings.Split(text, "\n") {
		if name := nameIn(line); name != "" {
			p.mentioned[name] = true
		}
		if !isComment(line) {
			p.add(line, i+1)
		}
	}
	p.users = make(map[string]int, len(p.byName))
	for _, name := range slices.Sorted(maps.Keys(p.byName)) { // the same order gives the same decoys after a reload
		p.users[name], p.accounts = len(p.accounts), append(p.accounts, p.byName[name])
	}
	file := p.File // a pointer into the parser would keep its map alive
	return &file
}

func (p *parser) add(line string, number int) {
	name, hashText, ok := splitLine(line)
	if !ok {
		p.warn(number, 1, "", "expected NAME:HASH; remove this line, or start it with #")
		return
	}
	if err := CheckName(name); err != nil {
		p.warn(number, 1, "", err.Error()) // the name may be a misplaced hash
		return
	}
	shown := line[:strings.Index(line, name)+len(name)] + ":"
	// As in Mosquitto, the last line with a hash counts. If only Mosquitto can
	// read that hash, the password before it must still not work.
	if earlier, taken := p.byName[name]; taken && looksLikeHash(hashText) {
		p.warn(earlier.line, 1, shown+"***", fmt.Sprintf("line %d has this user again, and replaces this line; remove one of the two", number))
		delete(p.byName, name)
	}
	parsed, err := parseHash(hashText)
	if err != nil {
		p.warn(number, utf8.RuneCountInString(shown)+1, shown+"***", err.Error()+`; set it anew with "mqttguard passwd"`)
		return
	}
	stamp := sha256.Sum256([]byte(hashText))
	p.byName[name] = account{parsed, hex.EncodeToString(stamp[:16]), number}
}

func (p *parser) warn(line, column int, source, message string) {
	pos := diag.Pos{File: p.path, Line: line, Column: column}
	p.warnings = append(p.warnings, diag.Problem{Pos: pos, Message: message, Source: source, Warning: true})
}

// nameIn returns whom a line is about, or "".
func nameIn(line string) string {
	if isComment(line) {
		return parseInvitation(line).user
	}
	name, _, _ := splitLine(line)
	return name
}

func isComment(line string) bool {
	line = strings.TrimSpace(line)
	return line == "" || line[0] == '#'
}

// splitLine takes all before the hash as the name, so that it can be a MAC address.
// Like Mosquitto, it ignores further fields. In a line without a hash the name
// ends at the first colon, since a password in the clear may follow.
func splitLine(line string) (name, hashText string, ok bool) {
	fields := strings.Split(line, ":")
	if len(fields) < 2 {
		return "", "", false
	}
	at := 1 + max(0, slices.IndexFunc(fields[1:], looksLikeHash))
	return trimName(strings.Join(fields[:at], ":")), strings.TrimSpace(fields[at]), true
}

func trimName(name string) string {
	return strings.TrimFunc(name, func(r rune) bool { return r == ':' || unicode.IsSpace(r) })
}
