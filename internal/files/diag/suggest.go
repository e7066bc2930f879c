package diag

import (
	"fmt"
	"strings"
)

// maxWord bounds the quadratic cost of comparing two words.
const maxWord = 64

// Suggest returns the known word that word is most likely a slip for, or "".
func Suggest(word string, known []string) string {
	typed := []rune(strings.ToLower(word))
	if len(typed) > maxWord {
		return ""
	}
	best, least := "", min(max(len(typed)/3, 1), 3)+1
	for _, candidate := range known {
		meant := []rune(strings.ToLower(candidate))
		if candidate == word || max(len(meant)-len(typed), len(typed)-len(meant)) > least {
			continue
		}
		if d := distance(typed, meant); d < least || d == least && candidate < best {
			best, least = candidate, d
		}
	}
	return best
}

// DidYouMean returns `; did you mean "x"?` for the end of a message, or "".
func DidYouMean(word string, known []string) string {
	if s := Suggest(word, known); s != "" {
		return fmt.Sprintf("; did you mean %q?", s)
	}
	return ""
}

// Choices is DidYouMean for a short, fixed set: if no word is close, it lists them all.
func Choices(word string, known []string) string {
	if hint := DidYouMean(word, known); hint != "" || len(known) == 0 {
		return hint
	}
	last := len(known) - 1
	if last == 0 {
		return "; use " + known[0]
	}
	return "; use " + strings.Join(known[:last], ", ") + " or " + known[last]
}

// distance counts the insertions, deletions, replacements and swaps that turn a into b.
func distance(a, b []rune) int {
	older, old, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range a {
		older, old, row = old, row, older
		row[0] = i + 1
		for j := range b {
			replace := old[j]
			if a[i] != b[j] {
				replace++
			}
			row[j+1] = min(replace, old[j+1]+1, row[j]+1)
			if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], older[j-1]+1)
			}
		}
	}
	return row[len(b)]
}
