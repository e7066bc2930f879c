package console

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/console/audience"
	"github.com/mqttguard/mqttguard/internal/guard/devices"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic/overlap"
)

const (
	maxDeviceName   = 60
	maxDeviceTopics = 20
	maxDeviceTopic  = 256
)

// A newDevice is what the form and the API ask for.
type newDevice struct {
	Name   string   `json:"name"`
	Topics []string `json:"topics"`
}

// A deviceLogin is shown once.
type deviceLogin struct {
	Login    string `json:"login"`
	Password string `json:"password"`
}

func (v *visit) maker() devices.Maker { return devices.Maker{Owner: v.user, ByToken: v.token != nil} }

func (v *visit) addDevice(wanted newDevice) (*devices.Device, string, error) {
	view := v.view(v.Policies.InForce())
	name, filters := strings.TrimSpace(wanted.Name), slices.Compact(slices.Sorted(slices.Values(wanted.Topics)))
	switch {
	case strings.Trim(name, "./") == "": // it has to fit in an address
		return nil, "", invalid("Give the device a name.")
	case !isLine(name, maxDeviceName):
		return nil, "", invalid(fmt.Sprintf("The name must be one line of at most %d characters.", maxDeviceName))
	case len(filters) == 0:
		return nil, "", invalid("Say which topics the device uses.")
	case len(filters) > maxDeviceTopics:
		return nil, "", invalid(fmt.Sprintf("A device can have %d topics. A # at the end of one stands for all below it.", maxDeviceTopics))
	}
	for _, filter := range filters {
		if err := checkDeviceTopic(view, filter); err != nil {
			return nil, "", err
		}
	}
	d, password, err := v.Devices.Add(v.maker(), name, filters)
	if err == nil {
		v.Log.Info("device login made", "owner", v.user, "login", d.Login)
		v.warnIfUnsent()
	}
	return d, password, deviceRefusal(err)
}

// checkDeviceTopic catches mistakes. It is not what confines the device: each
// decision asks anew who owns the topic.
func checkDeviceTopic(view *audience.View, filter string) error {
	if !isLine(filter, maxDeviceTopic) {
		return invalid(fmt.Sprintf("A topic must be one line of at most %d characters.", maxDeviceTopic))
	}
	if err := topic.CheckFilter(filter); err != nil {
		return invalid(fmt.Sprintf("“%s” is not a topic: %v.", filter, err))
	}
	example := strings.NewReplacer("+", "…", "#", "…").Replace(filter)
	if view.Set.Topic(example).Owner() == view.Owner {
		return nil
	}
	// "health/alice/#" is hers too, though only "health/alice/heart" has an entity.
	coversHers := slices.ContainsFunc(ownFilters(view), func(own string) bool { return overlap.Covers(filter, own) })
	if example != filter && coversHers && slices.Contains(strings.Split(filter, "/"), view.Owner) {
		return nil
	}
	return invalid(fmt.Sprintf("“%s” is not among your topics.", filter))
}

// ownFilters returns the filters under which the operator gives the owner topics.
func ownFilters(view *audience.View) (filters []string) {
	for _, e := range view.Model.Entities {
		if e.FileOwner == "" {
			filters = append(filters, view.Patterns(e)...)
		}
	}
	slices.SortFunc(filters, audience.NaturalOrder())
	return slices.Compact(filters)
}

func (v *visit) endDevice(name string) error {
	if err := v.Devices.Revoke(v.user, name); err != nil {
		return deviceRefusal(err)
	}
	v.Recheck()
	v.Log.Info("device login revoked", "owner", v.user, "device", name)
	v.warnIfUnsent()
	return nil
}

func deviceRefusal(err error) error {
	switch {
	case errors.Is(err, devices.ErrUnknown):
		return refusal(http.StatusNotFound, err)
	case errors.Is(err, devices.ErrNameTaken), errors.Is(err, devices.ErrTooMany):
		return refusal(http.StatusConflict, err)
	}
	return err
}

func (v *visit) postDevice() error {
	wanted, err := readJSON[newDevice](v.r)
	if err != nil {
		return err
	}
	d, password, err := v.addDevice(wanted)
	if err == nil {
		sendJSON(v.w, http.StatusCreated, deviceLogin{d.Login, password})
	}
	return err
}

func (v *visit) deleteDevice() error {
	err := v.endDevice(v.r.PathValue("name"))
	if err == nil {
		v.w.WriteHeader(http.StatusNoContent)
	}
	return err
}
