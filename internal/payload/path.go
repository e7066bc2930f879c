package payload

import (
	"errors"
	"strconv"
	"strings"
)

// A Path leads from the root of a payload to a value. The empty path is the root.
type Path []Step

// A Step is a key, an index or a wildcard. Steps can be compared with ==.
type Step struct {
	key         string
	index       int
	fingerprint uint64
	matches     uint8
}

const (
	matchKey = 1 << iota
	matchIndex
	matchAll
)

// Key returns the step to a member of an object.
func Key(name string) Step { return Step{key: name, fingerprint: fingerprint(name), matches: matchKey} }

// Index returns the step to an element of a list.
func Index(i int) Step { return Step{index: i, matches: matchIndex} }

// Name returns the key of a step, or its index in digits.
func (s Step) Name() string {
	if s.matches == matchIndex {
		return strconv.Itoa(s.index)
	}
	return s.key
}

// Wild reports whether s stands for every element or member. Value.Get finds
// nothing under such a step; the caller has to go through Value.Children.
func (s Step) Wild() bool { return s.matches == matchAll }

// Fits reports whether s can lead into a value of a kind.
func (s Step) Fits(kind Kind) bool {
	return kind == Object && s.matches&(matchKey|matchAll) != 0 ||
		kind == List && s.matches&(matchIndex|matchAll) != 0
}

// ParsePath reads a dotted path. A step of digits is both a key and an index,
// * is a wildcard, and a backslash makes any of . * [ $ \ literal.
func ParsePath(dotted string) (Path, error) {
	if strings.HasPrefix(dotted, "$.") {
		return nil, errors.New(`a path starts with its first name, without "$."; write \$ for a name that is $`)
	}
	var path Path
	var key strings.Builder
	start := 0
	for i := 0; i <= len(dotted); i++ {
		if i == len(dotted) || dotted[i] == '.' {
			step, err := parseStep(dotted[start:i], key.String())
			if err != nil {
				return nil, err
			}
			path, start = append(path, step), i+1
			key.Reset()
			continue
		}
		if dotted[i] == '\\' {
			if i++; i == len(dotted) || strings.IndexByte(`.*\[$`, dotted[i]) < 0 {
				return nil, errors.New(`a backslash must be followed by one of . * [ $ \`)
			}
		}
		key.WriteByte(dotted[i])
	}
	return path, nil
}

// parseStep refuses the spellings of other path languages: taken for a key, they
// would match nothing, and a field meant to be dropped would be delivered.
func parseStep(spelled, key string) (Step, error) {
	switch {
	case spelled == "":
		return Step{}, errors.New(`a name is empty; write \. for a dot inside a name`)
	case spelled == "*":
		return Step{matches: matchAll}, nil
	case strings.Count(spelled, "*") > strings.Count(spelled, `\*`):
		return Step{}, errors.New(`* stands only for a whole name, as in a.*.b; write \* for a star inside a name`)
	case strings.Count(spelled, "[") > strings.Count(spelled, `\[`):
		return Step{}, errors.New(`an element is written a.0; write \[ for a bracket inside a name`)
	}
	if i, err := strconv.Atoi(key); err == nil && i >= 0 && strconv.Itoa(i) == key {
		return Step{key: key, fingerprint: fingerprint(key), index: i, matches: matchKey | matchIndex}, nil
	}
	return Key(key), nil
}

// Overlaps reports whether p and q can lead to the same value, or one of them
// into the value of the other.
func (p Path) Overlaps(q Path) bool {
	for i := range min(len(p), len(q)) {
		if p[i] != q[i] && !p[i].Wild() && !q[i].Wild() {
			return false
		}
	}
	return true
}
