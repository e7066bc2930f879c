//go:build !unix

package store

// CheckUser has nothing to check: a new file takes its folder's access rules.
func CheckUser(string) error { return nil }

func giveToOwnerOf(_, _ string) error { return nil }
