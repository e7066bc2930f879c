package console

import (
	"bytes"
	"embed"
	"fmt"
	"html/template"
	"io/fs"
	"net/http"
	"path"
	"slices"
	"strings"
	"sync"

	"github.com/mqttguard/mqttguard/internal/console/form"
	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/internal/nodesync/records"
	"github.com/mqttguard/mqttguard/policy"
)

//go:embed templates static openapi.yaml
var files embed.FS

var functions = template.FuncMap{
	"title":    wording.Title,
	"entity":   wording.Entity,
	"field":    wording.Field,
	"words":    wording.Words,
	"capital":  wording.Capital,
	"count":    wording.Count,
	"number":   wording.Number,
	"some":     wording.Some,
	"distance": wording.Distance,
	"relation": wording.Relation,
	"duration": wording.Duration,
	"address":  wording.Address,
	"isNoise":  func(field string, among int) bool { return among > 1 && wording.IsForPrograms(field) },
	"details":  wording.Details,
	"fields":   wording.Fields,
	"list":     func(items []string) string { return wording.List(items, "and") },
	"kinds":    func(kinds []string) string { return wording.Kinds(kinds...) },
	"withheld": wording.Withheld,
	"spans":    func() []form.Span { return form.Spans },
	"constraint": func(s form.Step) string {
		return wording.Constraint(policy.Constraint{Kind: s.Kind, Params: []byte(s.Raw)})
	},
	"contains":  slices.Contains[[]string],
	"initial":   func(name string) string { return strings.ToUpper(fmt.Sprintf("%.1s", name)) },
	"id":        func(text string) string { return shortID(text) },
	"weekdays":  func() [][2]string { return wording.Weekdays },
	"operators": func() []policy.Operator { return form.Operators },
	"stepKinds": func() []form.Step { return form.StepKinds },
}

// pages holds each page together with the layout and the parts, by file name.
var pages = sync.OnceValue(func() map[string]*template.Template {
	shared := template.Must(template.New("layout.html").Funcs(functions).ParseFS(files, "templates/parts/*.html"))
	names, _ := fs.Glob(files, "templates/*.html") // the pattern is valid
	all := map[string]*template.Template{}
	for _, name := range names {
		all[strings.TrimSuffix(path.Base(name), ".html")] = template.Must(template.Must(shared.Clone()).ParseFS(files, name))
	}
	return all
})

// notices confirm a change on the page that follows it. The address holds only
// the key, so that no link can put words in the console's mouth.
var notices = map[string]string{
	"saved":   "Saved. It applies from the next message on.",
	"stopped": "Stopped. It applies from the next message on.",
	"resumed": "Resumed. Your other rules apply again.",
	"deleted": "Deleted.",

	"revoked":      "The login has ended.",
	"password":     "Your password is changed.",
	"welcome":      "Your password is set.",
	"asked":        "Your request is saved.",
	"declined":     "Declined. They are not told.",
	"disconnected": "Disconnected.",
}

type layout struct {
	User    string
	Admin   bool
	Section string // the first level of the path
	Notice  string
	// Requests counts the requests for access that wait for the user's answer.
	Requests     int
	ReloadFailed bool // for admins
	Standing     records.Standing
	Page         any // the page's own data, which only its template reads
}

func (v *visit) render(status int, page string, data any) {
	section, _, _ := strings.Cut(v.r.URL.Path[1:], "/")
	var b bytes.Buffer
	err := pages()[page].Execute(&b, layout{
		User: v.user, Admin: v.isAdmin(), Section: section, Notice: notices[v.r.URL.Query().Get("done")], Page: data,
		Requests: len(v.requestsToMe()), ReloadFailed: v.isAdmin() && v.ReloadError() != nil, Standing: v.standing(),
	})
	if err != nil {
		http.Error(v.w, v.explainError(err).message, http.StatusInternalServerError)
		return
	}
	v.w.Header().Set("Content-Type", "text/html; charset=utf-8")
	v.w.WriteHeader(status)
	_, _ = b.WriteTo(v.w) // the client has gone
}

func (v *visit) show(page string, data any) error {
	v.render(http.StatusOK, page, data)
	return nil
}

// shortID names a text where the text itself cannot stand, such as in an element's id.
func shortID(parts ...string) string {
	hash := hashOf(strings.Join(parts, "\x00"))
	return fmt.Sprintf("i%x", hash[:8])
}
