package console

import (
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/console/form"
	"github.com/mqttguard/mqttguard/internal/console/ownerfile"
	"github.com/mqttguard/mqttguard/policy"
)

type devicePage struct {
	editor
	*form.Device
	Within []string // the filters of the user's topics
	Kinds  []string
}

func (v *visit) device() error {
	draft, view, err := v.open()
	if err != nil {
		return err
	}
	page := devicePage{Device: form.DecodeDevice(v.r.PostForm)}
	var saved bool
	page.editor, saved = v.submit(draft, func(d *ownerfile.Draft) (*ownerfile.Draft, error) {
		entity, err := page.Entity()
		if err != nil {
			return nil, err
		}
		entity.Name = d.NewName(ownerfile.Entities, page.Title)
		return d.Put(policy.OwnerFile{Entities: []*policy.Entity{entity}})
	})
	if saved {
		return v.redirect(afterSaving)
	}
	for _, e := range view.Model.Entities {
		if filters := view.Patterns(e); len(filters) > 0 {
			if page.Kinds = append(page.Kinds, e.Data); e.FileOwner == "" {
				page.Within = append(page.Within, filters...)
			}
		}
	}
	// Those with room for a device come first.
	slices.SortStableFunc(page.Within, func(a, b string) int { return wildcards(b) - wildcards(a) })
	slices.Sort(page.Kinds)
	page.Within, page.Kinds = firstOf(page.Within, maxOffered), slices.Compact(page.Kinds)
	v.render(page.status, "device", page)
	return nil
}

func wildcards(filter string) int { return 2*strings.Count(filter, "#") + strings.Count(filter, "+") }
