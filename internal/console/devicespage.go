package console

import (
	"net"
	"net/url"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/console/audience"
	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/internal/guard/devices"
)

const offeredDeviceTopics = 24

type devicesPage struct {
	Devices []deviceRow
	Issued  *issuedLogin

	Name, Typed, Problem string
	Own                  []choice // filters to tick
	Ticked               []string
}

type deviceRow struct {
	*devices.Device
	Works, Connected bool
}

// An issuedLogin is all that has to be entered in a device.
type issuedLogin struct {
	*devices.Device
	Password  string
	Addresses []brokerAddress
}

type brokerAddress struct {
	Host, Port     string
	TLS, WebSocket bool
	Local          bool // only programs on the broker's machine reach it
}

func (v *visit) showDevices() error { return v.renderDevices(devicesPage{}, nil) }

func (v *visit) submitDevice() error {
	form := v.r.PostForm
	page := devicesPage{Name: form.Get("name"), Typed: form.Get("topics"), Ticked: form["topic"]}
	wanted := newDevice{Name: page.Name, Topics: slices.Clone(page.Ticked)}
	for line := range strings.Lines(page.Typed) {
		if line = strings.TrimSpace(line); line != "" {
			wanted.Topics = append(wanted.Topics, line)
		}
	}
	d, password, err := v.addDevice(wanted)
	if err == nil {
		page = devicesPage{Issued: &issuedLogin{d, password, v.brokerAddresses()}}
	}
	return v.renderDevices(page, err)
}

func (v *visit) renewDevice() error {
	d, password, err := v.Devices.Renew(v.maker(), v.r.PostForm.Get("login"))
	if err != nil {
		return deviceRefusal(err)
	}
	v.Recheck()
	v.Log.Info("device login renewed", "owner", v.user, "login", d.Login)
	return v.renderDevices(devicesPage{Issued: &issuedLogin{d, password, v.brokerAddresses()}}, nil)
}

func (v *visit) revokeDevice() error {
	if err := v.endDevice(v.r.PostForm.Get("login")); err != nil {
		return err
	}
	return v.redirect("/devices?done=revoked")
}

func (v *visit) renderDevices(page devicesPage, problem error) error {
	view := v.view(v.Policies.InForce())
	for _, filter := range firstOf(ownFilters(view), offeredDeviceTopics) {
		page.Own = append(page.Own, choice{Value: filter, Label: view.NameOf(filter)})
	}
	labelled := map[string]int{}
	for _, own := range page.Own {
		labelled[own.Label]++
	}
	for i, own := range page.Own {
		if own.Label == "" || labelled[own.Label] > 1 {
			page.Own[i].Label = strings.TrimSpace(own.Label + " at " + wording.Address(own.Value))
		}
	}
	for _, d := range v.Devices.Of(v.user) {
		page.Devices = append(page.Devices, deviceRow{Device: d, Works: v.Guard.DeviceWorks(d)})
	}
	connected := v.Hub.ConnectedDevices(v.user)
	for i, row := range page.Devices {
		page.Devices[i].Connected = connected[row.Login]
	}
	order := audience.NaturalOrder()
	slices.SortFunc(page.Devices, func(a, b deviceRow) int { return order(a.Name, b.Name) })
	var status int
	status, page.Problem = v.problemOf(problem)
	v.render(status, "devices", page)
	return nil
}

// brokerAddresses lists the listeners that take a password. One on all networks
// has the host under which the browser reached the console.
func (v *visit) brokerAddresses() (all []brokerAddress) {
	for i, l := range v.Config.Listeners {
		if l.TLS != nil && l.TLS.ClientCA != "" {
			continue
		}
		bound, port, _ := net.SplitHostPort(v.Addresses[i].String())
		host, _, _ := net.SplitHostPort(l.Address)
		ip := net.ParseIP(bound)
		if ip.IsUnspecified() {
			host = (&url.URL{Host: v.r.Host}).Hostname()
		}
		all = append(all, brokerAddress{host, port, l.TLS != nil, l.Protocol == "websocket", ip.IsLoopback()})
	}
	return all
}
