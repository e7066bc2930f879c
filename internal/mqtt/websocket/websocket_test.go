package websocket

import (
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/gorilla/websocket"
)

// pair returns a Stream and the library's connection at its other end.
func pair(t *testing.T) (*Stream, *websocket.Conn) {
	accepted := make(chan *websocket.Conn, 1)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ws, _ := new(websocket.Upgrader).Upgrade(w, r, nil)
		accepted <- ws
	}))
	t.Cleanup(server.Close)
	peer, response, err := websocket.DefaultDialer.Dial("ws://"+server.Listener.Addr().String(), nil)
	if err != nil {
		t.Fatal(err)
	}
	_ = response.Body.Close()
	s := NewStream(<-accepted)
	t.Cleanup(func() { _, _ = peer.Close(), s.Close() })
	return s, peer
}

func TestMessagesAreOneStream(t *testing.T) {
	s, peer := pair(t)
	for _, part := range []string{"ab", "", "c"} {
		_ = peer.WriteMessage(websocket.BinaryMessage, []byte(part))
	}
	_ = peer.WriteMessage(websocket.CloseMessage, nil)
	if got, err := io.ReadAll(s); string(got) != "abc" || err != nil {
		t.Errorf("read %q, %v", got, err)
	}
}

func TestClosingSendsACloseFrame(t *testing.T) {
	s, peer := pair(t)
	_ = s.Close()
	if _, _, err := peer.ReadMessage(); !websocket.IsCloseError(err, websocket.CloseNormalClosure) {
		t.Errorf("the peer read %v", err)
	}
}

func TestADeadlineEndsAWriteThatNobodyReads(t *testing.T) {
	s, _ := pair(t)
	_ = s.SetWriteDeadline(time.Now().Add(50 * time.Millisecond))
	if _, err := s.Write(make([]byte, 64<<20)); err == nil {
		t.Error("the write succeeded")
	}
}
