package payload

import "strconv"

// Name returns the key of a step, or its index in digits.
func (s Step) Name() string {
	if s.matches == matchIndex {
		return strconv.Itoa(s.index)
	}
	return s.key
}
