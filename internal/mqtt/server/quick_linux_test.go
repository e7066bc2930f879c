package server

import (
	"io"
	"net"
	"testing"
)

// socketPair returns the two ends of a connection.
func socketPair(t *testing.T) (near, far *quickSocket) {
	t.Helper()
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	wrap := func(tcp *net.TCPConn, err error) *quickSocket {
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = tcp.Close() })
		quick, err := newQuickSocket(tcp)
		if err != nil {
			t.Fatal(err)
		}
		return quick
	}
	return wrap(net.DialTCP("tcp", nil, listener.Addr().(*net.TCPAddr))), wrap(listener.AcceptTCP())
}

func TestSmallTransfersAllocateNothing(t *testing.T) {
	near, far := socketPair(t)
	sent, received := []byte("ping"), make([]byte, smallTransfer)
	allocations := testing.AllocsPerRun(100, func() {
		written := near.TryWrite(sent)
		if n, err := far.Read(received); written != len(sent) || string(received[:n]) != "ping" {
			t.Fatalf("wrote %d bytes, read %q (error %v)", written, received[:n], err)
		}
	})
	if allocations > 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func TestTryWriteDoesNotWaitForAReader(t *testing.T) {
	near, far := socketPair(t)
	total, chunk := 0, make([]byte, 64<<10)
	for n := len(chunk); n > 0; total += n {
		n = near.TryWrite(chunk)
	}
	_ = near.Close()
	if read, err := io.Copy(io.Discard, far); read != int64(total) || err != nil {
		t.Errorf("%d bytes were counted as written, and %d arrive (error %v)", total, read, err)
	}
}
