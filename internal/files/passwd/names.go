package passwd

import (
	"maps"
	"slices"
)

// Names returns the users, in no order. f may be nil.
func (f *File) Names() []string {
	if f == nil {
		return nil
	}
	return slices.Collect(maps.Keys(f.users))
}
