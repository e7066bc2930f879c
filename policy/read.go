package policy

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const maxFileBytes = 64 << 20

// File is the content of a policy file.
type File struct {
	Path string // as messages should show it; it also orders the files
	Data []byte

	// Owner, if set, makes Parse refuse the file unless it is that owner's.
	// Set it on whatever comes from someone other than the operator.
	Owner string
}

// Load reads and checks a policy file, or a folder of them.
func Load(path string) (*Model, error) {
	files, err := ReadFiles(path)
	if err != nil {
		return nil, err
	}
	return Parse(files...)
}

// ReadFiles returns one file, or the .yaml and .yml files in a folder and
// below it, ordered by path. It follows links, and leaves out hidden files and
// editors' backups. A file that cannot be read is an error, as it may hold a deny.
func ReadFiles(path string) ([]File, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, fmt.Errorf("reading policies: %w", err)
	}
	r := reader{visited: map[string]bool{}}
	if info.IsDir() {
		r.folder(path, path)
	} else {
		r.file(path, path, info)
	}
	if err := errors.Join(r.errors...); err != nil {
		return nil, fmt.Errorf("reading policies: %w", err)
	}
	return sortedByPath(r.files), nil
}

func sortedByPath(files []File) []File {
	return slices.SortedStableFunc(slices.Values(files), func(a, b File) int {
		return strings.Compare(filepath.ToSlash(a.Path), filepath.ToSlash(b.Path))
	})
}

type reader struct {
	files   []File
	errors  []error
	visited map[string]bool // folders, by real path: links may form a loop
}

// folder reads the folder at path, which messages call shown.
func (r *reader) folder(shown, path string) {
	path, err := filepath.EvalSymlinks(path)
	if err != nil || r.visited[path] {
		r.errors = append(r.errors, err)
		return
	}
	r.visited[path] = true
	entries, err := os.ReadDir(path)
	r.errors = append(r.errors, err)

	// Kubernetes links each file through ..data, and swaps that one link.
	// Resolving it once keeps us from reading half of each version.
	version, _ := filepath.EvalSymlinks(filepath.Join(path, "..data"))
	for _, entry := range entries {
		name := entry.Name()
		if strings.ContainsAny(name[:1], ".#~") || strings.HasSuffix(name, "~") || name == "lost+found" {
			continue
		}
		source := filepath.Join(path, name)
		if version != "" {
			if target, _ := os.Readlink(source); target == filepath.Join("..data", name) {
				source = filepath.Join(version, name)
			}
		}
		r.entry(filepath.Join(shown, name), source)
	}
}

func (r *reader) entry(shown, path string) {
	extension := strings.ToLower(filepath.Ext(shown))
	isYAML := extension == ".yaml" || extension == ".yml"
	switch info, err := os.Stat(path); {
	case err != nil && (isYAML || extension == ""): // the latter may be a link to a folder
		r.errors = append(r.errors, err)
	case err != nil:
	case info.IsDir():
		r.folder(shown, path)
	case isYAML:
		r.file(shown, path, info)
	}
}

func (r *reader) file(shown, path string, info fs.FileInfo) {
	switch {
	case !info.Mode().IsRegular():
		r.errors = append(r.errors, fmt.Errorf("%s is not a regular file", shown))
	case info.Size() > maxFileBytes:
		r.errors = append(r.errors, fmt.Errorf("%s is larger than %d MiB; split it", shown, maxFileBytes>>20))
	default:
		data, err := os.ReadFile(path)
		r.files, r.errors = append(r.files, File{Path: shown, Data: data}), append(r.errors, err)
	}
}
