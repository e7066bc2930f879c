//go:build unix

package passwd

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

const maxLinks = 40

func locate(path string, createFlag int) (place, error) {
	if os.Geteuid() != 0 {
		return locateByName(path, createFlag)
	}
	if !filepath.IsAbs(path) {
		current, err := os.Getwd()
		if err != nil {
			return place{}, err
		}
		path = current + "/" + path // not cleaned, as ".." may follow a link
	}
	top, err := os.OpenRoot("/")
	if err != nil {
		return place{}, err
	}
	w := walk{folders: []*os.Root{top}, rest: strings.Split(path, "/")}
	defer w.leaveTo(0)
	name, err := w.toLastName()
	if err != nil {
		return place{}, fmt.Errorf("%s: %w", path, err)
	}
	folder, err := w.here().OpenRoot(".")
	return place{folder, name}, err
}

// A walk follows a path for root. The broker's user can write the folder of the
// password file, and so could put a link to /etc/shadow there. A link that another
// user controls may therefore lead only into a folder of that user's own. The
// walk holds each folder open, so that none can be exchanged behind it.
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
			if err := w.follow(link{name, cmp.Or(ownerOf(entry).Uid, ownerOf(folder).Uid)}); err != nil {
				return "", err
			}
		case len(w.rest) == 0:
			return name, w.checkLinks(ownerOf(folder).Uid)
		default:
			next, err := w.here().OpenRoot(name)
			if err != nil {
				return "", err
			}
			w.folders = append(w.folders, next)
		}
	}
	return "", syscall.EISDIR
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

func (w *walk) checkLinks(folderOwner uint32) error {
	for _, l := range w.links {
		if l.user != 0 && l.user != folderOwner {
			return fmt.Errorf("user %d can change the link %q, and it leads out of that user's folders, so root does not follow it; "+
				"if you made the link, name the file itself", l.user, l.name)
		}
	}
	return nil
}

// lock waits until no one else is editing the file, and reads it.
func (p place) lock(createFlag int) (raw []byte, info fs.FileInfo, unlock func(), err error) {
	for {
		file, err := p.folder.OpenFile(p.name, os.O_RDWR|createFlag, 0o600)
		if err != nil {
			return nil, nil, nil, err
		}
		if err = syscall.Flock(int(file.Fd()), syscall.LOCK_EX); err == nil {
			raw, info, err = readRegular(file)
		}
		if err != nil {
			return nil, nil, nil, errors.Join(err, file.Close())
		}
		if current, err := p.folder.Stat(p.name); err == nil && os.SameFile(info, current) {
			return raw, info, func() { _ = file.Close() }, nil
		}
		_ = file.Close() // the editor before us replaced the file that we locked
	}
}

func ownerOf(info fs.FileInfo) *syscall.Stat_t { return info.Sys().(*syscall.Stat_t) }

func copyOwner(to *os.File, from fs.FileInfo) error {
	return to.Chown(int(ownerOf(from).Uid), int(ownerOf(from).Gid))
}
