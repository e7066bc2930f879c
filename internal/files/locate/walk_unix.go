//go:build unix

package locate

import (
	"cmp"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

const maxLinks = 40

func findFile(path string, createFlag int) (*os.Root, string, error) {
	if os.Geteuid() != 0 {
		return fileByName(path, createFlag)
	}
	folder, name, err := walkTo(path)
	if err == nil && name == "" {
		_ = folder.Close()
		return nil, "", fmt.Errorf("%s: %w", path, syscall.EISDIR)
	}
	return folder, name, err
}

func openFolder(path string) (*os.Root, error) {
	if os.Geteuid() != 0 {
		return os.OpenRoot(path)
	}
	folder, _, err := walkTo(path + "/")
	return folder, err
}

// walkTo opens the last folder of a path. The name is what follows it, if anything.
func walkTo(path string) (folder *os.Root, name string, err error) {
	whole := path
	if !filepath.IsAbs(path) {
		current, err := syscall.Getwd() // without the links that $PWD may have
		if err != nil {
			return nil, "", err
		}
		whole = current + "/" + path // not cleaned, as ".." may follow a link
	}
	top, err := os.OpenRoot("/")
	if err != nil {
		return nil, "", err
	}
	w := walk{folders: []*os.Root{top}, rest: strings.Split(whole, "/")}
	defer w.leaveTo(0)
	if name, err = w.toLastName(); err == nil {
		err = w.checkLinks()
	}
	if err != nil {
		return nil, "", fmt.Errorf("%s: %w", path, err)
	}
	folder, err = w.here().OpenRoot(".")
	return folder, name, err
}

// A walk follows a path for root. It holds each folder open, so that none can be
// exchanged behind it.
type walk struct {
	folders []*os.Root
	rest    []string
	links   []link // those followed so far
}

type link struct {
	name string
	user uint32 // who can change it; 0 if only root can
}

func (w *walk) here() *os.Root { return w.folders[len(w.folders)-1] }

func (w *walk) leaveTo(depth int) {
	for _, folder := range w.folders[depth:] {
		_ = folder.Close()
	}
	w.folders = w.folders[:depth]
}

// toLastName ends in the folder of the file, which need not exist yet.
func (w *walk) toLastName() (string, error) {
	for len(w.rest) > 0 {
		name := cmp.Or(w.rest[0], ".")
		if w.rest = w.rest[1:]; name == "." {
			continue
		} else if name == ".." {
			w.leaveTo(max(len(w.folders)-1, 1))
			continue
		}
		folder, err := w.here().Stat(".")
		if err != nil {
			return "", err
		}
		switch entry, err := w.here().Lstat(name); {
		case err == nil && entry.Mode()&fs.ModeSymlink != 0:
			if err := w.follow(link{name, cmp.Or(ownerOf(entry), ownerOf(folder))}); err != nil {
				return "", err
			}
		case len(w.rest) == 0:
			return name, nil
		default:
			next, err := w.here().OpenRoot(name)
			if err != nil {
				return "", err
			}
			w.folders = append(w.folders, next)
		}
	}
	return "", nil
}

func (w *walk) follow(l link) error {
	if w.links = append(w.links, l); len(w.links) > maxLinks {
		return syscall.ELOOP
	}
	target, err := w.here().Readlink(l.name)
	if filepath.IsAbs(target) {
		w.leaveTo(1)
	}
	w.rest = slices.Concat(strings.Split(target, "/"), w.rest)
	return err
}

func (w *walk) checkLinks() error {
	folder, err := w.here().Stat(".")
	if err != nil {
		return err
	}
	for _, l := range w.links {
		if l.user != 0 && l.user != ownerOf(folder) {
			return fmt.Errorf("user %d can change the link %q, and it leads out of that user's folders, so root does not follow it; "+
				"if you made the link, name its target instead", l.user, l.name)
		}
	}
	return nil
}

func ownerOf(info fs.FileInfo) uint32 { return info.Sys().(*syscall.Stat_t).Uid }
