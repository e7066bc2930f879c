package console

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/mqttguard/mqttguard/internal/console/metrics"
	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/internal/delivery"
	"github.com/mqttguard/mqttguard/internal/nodesync"
	"github.com/mqttguard/mqttguard/internal/storage/audit"
)

const (
	clientsPerPage = 50
	denialsShown   = 50
)

type adminPage struct {
	metrics.Status
	now     time.Time
	Search  string
	Clients []delivery.ClientInfo
	Pager   pager
	Denials []audit.Entry
	Nodes   *nodesync.Status // nil without upstream.sync
}

// Ago says how long ago t was.
func (p adminPage) Ago(t time.Time) string { return wording.Ago(p.now.Sub(t)) }

// Dropped counts the messages that were dropped for any reason.
func (p adminPage) Dropped() (n uint64) {
	for _, count := range p.Delivery.Dropped {
		n += count
	}
	return n
}

func forAdmins(handle func(*visit) error) func(*visit) error {
	return func(v *visit) error {
		if !v.isAdmin() {
			return failure{http.StatusForbidden, "This page is for admins."}
		}
		return handle(v)
	}
}

func (v *visit) admin() error {
	page := adminPage{
		Status: v.Status(), now: v.now, Search: strings.TrimSpace(v.r.Form.Get("q")),
		Denials: firstOf(v.Activity.RecentDenials(), denialsShown),
	}
	if v.Sync != nil {
		page.Nodes = new(v.Sync.Status())
	}
	clients := slices.DeleteFunc(v.Clients(), func(c delivery.ClientInfo) bool { return !mentions(page.Search, c.Name, c.ClientID) })
	page.Clients, page.Pager = pageOf(v, clients, clientsPerPage)
	return v.show("admin", page)
}
