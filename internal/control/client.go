package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"syscall"
)

// AskStatus asks the broker that runs on a data folder how it is doing.
func AskStatus(ctx context.Context, folder string) (status Status, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	err = ask(ctx, folder, "status", func(r *http.Response) error { return json.NewDecoder(r.Body).Decode(&status) })
	return status, err
}

// AskBackup copies a backup from that broker to w. After an error, w has only a part.
func AskBackup(ctx context.Context, folder string, w io.Writer) error {
	return ask(ctx, folder, "backup", func(r *http.Response) error {
		_, err := io.Copy(w, r.Body)
		if errors.Is(err, io.ErrUnexpectedEOF) {
			return errors.New("the broker stopped during the backup")
		}
		if failure := r.Trailer.Get(failureTrailer); failure != "" {
			return errors.New(failure)
		}
		return err
	})
}

func ask(ctx context.Context, folder, what string, read func(*http.Response) error) error {
	socket, err := dial(ctx, folder)
	if err != nil {
		return err
	}
	defer socket.Close()
	transport := &http.Transport{
		DialContext:       func(context.Context, string, string) (net.Conn, error) { return socket, nil },
		DisableKeepAlives: true,
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://broker/"+what, http.NoBody)
	if err != nil {
		return err
	}
	response, err := transport.RoundTrip(request)
	if err != nil {
		return fmt.Errorf("the broker does not answer: %w", err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("the broker answers %q; use the version of mqttguard that it runs", response.Status)
	}
	return read(response)
}

func dial(ctx context.Context, folder string) (socket net.Conn, err error) {
	err = withAddress(folder, func(address string) (err error) {
		socket, err = new(net.Dialer).DialContext(ctx, "unix", address)
		return err
	})
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED): // a killed broker leaves its socket
		return nil, fmt.Errorf("no broker is running on the data folder %s", folder)
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("no permission for the data folder %s; run this as the broker's user, or as root", folder)
	}
	return socket, err
}
