package console

import (
	"errors"
	"strings"

	"github.com/mqttguard/mqttguard/internal/console/ownerfile"
	"github.com/mqttguard/mqttguard/internal/files/diag"
	"github.com/mqttguard/mqttguard/internal/files/textfile"
)

type filePage struct {
	editor
	Text     string
	Mistakes diag.List
	Theirs   string // what someone else has saved meanwhile
}

func (v *visit) openFile() error {
	draft, err := v.Policies.Open(v.user)
	if err != nil {
		return err
	}
	text, err := textfile.Decode("", draft.Data)
	if err != nil {
		return err
	}
	return v.show("file", filePage{editor: editor{Revision: draft.Revision()}, Text: text, Mistakes: draft.Problems})
}

func (v *visit) submitFile() error {
	draft, err := v.Policies.Open(v.user)
	if err != nil {
		return err
	}
	page := filePage{Text: strings.ReplaceAll(v.r.PostForm.Get("text"), "\r\n", "\n")}
	var saved bool
	page.editor, saved = v.submit(draft, func(d *ownerfile.Draft) (*ownerfile.Draft, error) {
		next, err := d.Replace([]byte(page.Text))
		page.Mistakes, _ = errors.AsType[diag.List](err)
		return next, err
	})
	if saved {
		return v.redirect(afterSaving)
	}
	if page.Revision != v.r.PostForm.Get("revision") {
		page.Theirs, _ = textfile.Decode("", draft.Data) // Open has read it already
	}
	v.render(page.status, "file", page)
	return nil
}
