//go:build !unix

package store

import (
	"io/fs"
	"os"
)

// CheckUser has nothing to check: a new file takes its folder's access rules.
func CheckUser(string) error { return nil }

func giveTo(fs.FileInfo, *os.File) error { return nil }
