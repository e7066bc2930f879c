package console

import (
	"bytes"
	"net/http"
	"path"
	"strconv"
	"time"
)

// Some systems' tables of types are wrong, and nosniff would then refuse the script.
var staticTypes = map[string]string{".css": "text/css; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".svg": "image/svg+xml"}

func serveStatic(w http.ResponseWriter, r *http.Request) {
	serveEmbedded(w, r, "static/"+r.PathValue("name"), staticTypes[path.Ext(r.URL.Path)])
}

func serveOpenAPI(w http.ResponseWriter, r *http.Request) {
	serveEmbedded(w, r, "openapi.yaml", yamlType)
}

func serveEmbedded(w http.ResponseWriter, r *http.Request, name, mediaType string) {
	content, err := files.ReadFile(name)
	if err != nil {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("Content-Type", mediaType)
	w.Header().Set("Cache-Control", "no-cache")
	w.Header().Set("ETag", strconv.Quote(shortID(string(content))))
	http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(content))
}
