package control

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"runtime"
)

const (
	socketName = "control.sock"
	// maxAddress is the longest path of a socket that every system takes.
	maxAddress = 100
)

// listen makes the folder's socket, in place of one that a killed broker has left.
// The caller has locked the folder.
func listen(folder string) (net.Listener, error) {
	// The folder may be a volume that others can enter. So the socket is made where
	// they cannot, and moved only once it is private.
	private := filepath.Join(folder, ".control")
	if err := errors.Join(os.RemoveAll(private), os.Mkdir(private, 0o700)); err != nil {
		return nil, err
	}
	defer os.RemoveAll(private)
	var listener *net.UnixListener
	err := withAddress(private, func(address string) (err error) {
		listener, err = net.ListenUnix("unix", &net.UnixAddr{Name: address})
		return err
	})
	if err != nil {
		return nil, err
	}
	listener.SetUnlinkOnClose(false) // its address will not lead to it any more
	made := filepath.Join(private, socketName)
	if err = os.Chmod(made, 0o600); err == nil {
		err = os.Rename(made, filepath.Join(folder, socketName))
	}
	if err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return listener, nil
}

// withAddress calls use with a path to the folder's socket that is short enough.
func withAddress(folder string, use func(address string) error) error {
	address := filepath.Join(folder, socketName)
	if !filepath.IsAbs(address) {
		address = "./" + address // a leading @ would name a socket that is not a file
	}
	if len(address) <= maxAddress {
		return use(address)
	}
	if runtime.GOOS != "linux" {
		return fmt.Errorf("the path %s is too long for a socket", address)
	}
	open, err := os.Open(folder)
	if err != nil {
		return err
	}
	defer open.Close()
	return use(fmt.Sprintf("/proc/self/fd/%d/%s", open.Fd(), socketName))
}
