package devices

import (
	"fmt"

	"github.com/mqttguard/mqttguard/internal/nodesync/records"
)

// Kind shares the logins with other nodes. changed is called when one of them has changed some.
func (s *Store) Kind(changed func()) records.Kind {
	return &records.Table[Device]{
		Rows: s.table, Changing: &s.changing,
		User: func(d *Device) string { return d.Owner },
		Combine: func(latest, _ *Device) (*Device, *records.Conflict) {
			return latest, &records.Conflict{Text: fmt.Sprintf("The device “%s” got two new passwords. Only the later one works.", latest.Name)}
		},
		Written: func([]*Device) { changed() },
	}
}
