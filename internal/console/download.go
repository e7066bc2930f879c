package console

import (
	"io"
	"net/http"
	"strings"
	"time"
)

// downloadPatience is how long a client may take for each part of a long answer.
const downloadPatience = time.Minute

// download starts an answer that is streamed. It may take any time, as long as the
// client goes on reading: the server's limit is for whole answers.
func (v *visit) download(mediaType string) io.Writer {
	v.w.Header().Set("Content-Type", mediaType)
	v.w.Header().Set("Content-Security-Policy", "default-src 'none'; sandbox")
	return patientWriter{v.w, http.NewResponseController(v.w)}
}

type patientWriter struct {
	w       io.Writer
	control *http.ResponseController
}

func (p patientWriter) Write(part []byte) (int, error) {
	_ = p.control.SetWriteDeadline(time.Now().Add(downloadPatience)) // or the server's limit stands
	return p.w.Write(part)
}

// breakOff ends an answer that has begun so that the client cannot take it for whole.
func (v *visit) breakOff() error {
	_ = http.NewResponseController(v.w).SetWriteDeadline(time.Unix(1, 0)) // every server of ours can
	return nil
}

// turnOf names the queue in which a request waits. Long answers have their own, so
// that they never keep a user from her pages.
func (v *visit) turnOf() string {
	if path := v.r.URL.Path; strings.HasPrefix(path, historyPath) || path == exportPath || path == "/history" {
		return v.user + "\x00history"
	}
	return v.user
}
