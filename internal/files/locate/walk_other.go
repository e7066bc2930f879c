//go:build !unix

package locate

import "os"

func findFile(path string, createFlag int) (*os.Root, string, error) {
	return fileByName(path, createFlag)
}

func openFolder(path string) (*os.Root, error) { return os.OpenRoot(path) }
