package console

import (
	"net/http"
	"slices"

	"github.com/mqttguard/mqttguard/internal/delivery"
	"github.com/mqttguard/mqttguard/internal/mqtt"
)

const subscriptionsPerPage = 200

type clientPage struct {
	delivery.ClientInfo
	Filters []mqtt.Subscription
	Pager   pager
}

func (v *visit) showClient() error {
	name, id := v.r.Form.Get("name"), v.r.Form.Get("id")
	clients := v.Clients()
	i := slices.IndexFunc(clients, func(c delivery.ClientInfo) bool { return c.Name == name && c.ClientID == id })
	if i < 0 {
		return failure{http.StatusNotFound, "This client has left."}
	}
	page := clientPage{ClientInfo: clients[i]}
	page.Filters, page.Pager = pageOf(v, v.Hub.Subscriptions(name, id), subscriptionsPerPage)
	return v.show("client", page)
}

func (v *visit) disconnectClient() error {
	name, id := v.r.Form.Get("name"), v.r.Form.Get("id")
	v.Hub.Disconnect(name, id)
	v.Log.Info("an admin disconnects a client", "admin", v.user, "requester", name, "client_id", id)
	return v.redirect("/admin?done=disconnected")
}
