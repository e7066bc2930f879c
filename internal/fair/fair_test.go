package fair

import (
	"slices"
	"testing"
)

func TestEachFloodLeavesRoom(t *testing.T) {
	for limit, want := range map[int64][]int64{
		1:    {1, 0, 0},
		4:    {3, 1, 0},
		10:   {8, 1, 1},
		1000: {750, 125, 63},
	} {
		var p Pool
		var got []int64
		for _, user := range []string{"eve", "", "alice"} {
			for p.Fits(limit, user, 1) {
				p.Add(user, 1)
			}
			got = append(got, p.Held(user))
		}
		if !slices.Equal(got, want) || p.Total() > limit {
			t.Errorf("three floods take %v of %d, want %v", got, limit, want)
		}
	}
}

func TestManySmallUsersCanUseTheWholeLimit(t *testing.T) {
	var p Pool
	for user := 'a'; p.Fits(100, string(user), 1); user++ {
		p.Add(string(user), 1)
	}
	if p.Add("a", -1); p.Total() != 99 || len(p.held) != 99 {
		t.Errorf("%d users hold %d", len(p.held), p.Total())
	}
}
