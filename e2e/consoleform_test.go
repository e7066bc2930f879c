package e2e

import (
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/html"
)

// element is a part of a page.
type element struct{ *html.Node }

func (a consoleAnswer) page() element {
	a.t.Helper()
	root, err := html.Parse(strings.NewReader(a.body))
	if err != nil {
		a.t.Fatal(err)
	}
	return element{root}
}

func (e element) attribute(name string) (string, bool) {
	for _, a := range e.Attr {
		if a.Key == name {
			return a.Val, true
		}
	}
	return "", false
}

func (e element) get(name string) string {
	value, _ := e.attribute(name)
	return value
}

// all finds elements by "tag", ".class" or "#id".
func (e element) all(selector string) (found []element) {
	for n := range e.Descendants() {
		child := element{n}
		class, isClass := strings.CutPrefix(selector, ".")
		if n.Type == html.ElementNode && (n.Data == selector || "#"+child.get("id") == selector || isClass && slices.Contains(strings.Fields(child.get("class")), class)) {
			found = append(found, child)
		}
	}
	return found
}

func (e element) text() string {
	var b strings.Builder
	for n := range e.Descendants() {
		if n.Type == html.TextNode {
			b.WriteString(n.Data + " ")
		}
	}
	return strings.Join(strings.Fields(b.String()), " ")
}

// values returns what a browser would submit of a form's inputs.
func (e element) values() url.Values {
	values := url.Values{}
	for _, input := range e.all("input") {
		_, checked := input.attribute("checked")
		if kind := input.get("type"); input.get("name") != "" && (checked || kind != "checkbox" && kind != "radio") {
			values.Add(input.get("name"), input.get("value"))
		}
	}
	return values
}

// sharingForm is the sharing form as it stands in an answer, with some choices made.
// The name "level" stands for the level of every part.
func (a consoleAnswer) sharingForm(choices ...string) url.Values {
	a.t.Helper()
	values := a.page().all("#editor")[0].values()
	for pair := range slices.Chunk(choices, 2) {
		if pair[0] != "level" {
			values.Set(pair[0], pair[1])
		}
		for name := range values {
			if prefix, ok := strings.CutSuffix(name, ".shape"); ok && pair[0] == "level" {
				values.Set(prefix+".level", pair[1])
			}
		}
	}
	return values
}

// share opens the sharing form by a link, makes some choices, sees the preview and saves.
func (u *consoleUser) share(link string, choices ...string) consoleAnswer {
	u.t.Helper()
	preview := u.post("/share/rule", u.get("/share/rule?"+link).sharingForm(choices...).Encode())
	return u.post("/share/rule", preview.sharingForm().Encode()+"&save")
}
