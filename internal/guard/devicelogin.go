package guard

import (
	"strings"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/guard/devices"
	"github.com/mqttguard/mqttguard/internal/rules/evaluator"
)

// devicePrefix starts the stamp of a device's login. A password's is hexadecimal.
const devicePrefix = "device:"

// UseDevices admits the logins that owners make. Call it before the first client.
func (g *Guard) UseDevices(store *devices.Store) { g.devices = store }

// DeviceWorks reports whether a device can log in: its maker still can, and the
// operator has not given its name to a user.
func (g *Guard) DeviceWorks(d *devices.Device) bool {
	switch {
	case d == nil || g.HasAccount(d.Login):
		return false
	case d.ByToken:
		return g.LastToken(d.Owner) != nil
	}
	return g.HasAccount(d.Owner)
}

// IsRevoked reports whether c is a device whose login is gone for good.
func (g *Guard) IsRevoked(c *Client) bool {
	return c.Device != nil && g.devices != nil && g.devices.Get(c.Name) == nil
}

// device returns the working device with this login, or nil.
func (g *Guard) device(login string) *devices.Device {
	if d := g.devices.Get(login); g.DeviceWorks(d) {
		return d
	}
	return nil
}

func isDeviceStamp(stamp string) bool { return strings.HasPrefix(stamp, devicePrefix) }

// deviceStamp changes when the device's password does. It is "" for nil.
func deviceStamp(d *devices.Device) string {
	if d == nil {
		return ""
	}
	return devicePrefix + d.Hash[:min(len(d.Hash), 16)]
}

// confine gives a client a device's rights in place of its name's: none, for nil.
func confine(who eval.Client, d *devices.Device) eval.Client {
	who.Device = new(evaluator.Device)
	if d != nil {
		who.Device.Owner, who.Device.Topics = d.Owner, d.Topics
	}
	return who
}
