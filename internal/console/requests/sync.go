package requests

import "github.com/mqttguard/mqttguard/internal/nodesync/records"

// Kind shares the requests with other nodes. It reports no conflict, which would tell
// an asker that the owner has answered.
func (s *Store) Kind() records.Kind {
	return &records.Table[Request]{
		Rows: s.table, Changing: &s.changing,
		User: func(r *Request) string { return r.Asker },
		Combine: func(latest, other *Request) (*Request, *records.Conflict) {
			both := *latest
			if latest.Declined && !other.Declined { // the other is the asker's change, with her note
				both = *other
			}
			both.Declined = latest.Declined || other.Declined
			return &both, nil
		},
	}
}
