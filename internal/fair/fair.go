// Package fair shares a limit among users, so that none can use it up for the others.
//
// Three quarters of a limit go to whoever comes first. The last quarter is a
// reserve: a user may take from it only while she holds no more than is left free.
// So whoever filled the rest gets none of it, and each further flood at most half.
package fair

// Nobody is charged for what a trusted source wrote on a topic without an owner.
// No login has this name. Anonymous clients are the user "".
const Nobody = "\x00"

// Fits reports whether a user who holds held, of total, may take more.
func Fits(limit, total, held, more int64) bool {
	free := limit - total - more
	return free >= limit/4 || held <= free
}

// Pool counts what each user holds of something. The zero value is empty. It is
// not safe for concurrent use.
type Pool struct {
	total int64
	held  map[string]int64
}

// Add charges a user n, or gives back -n.
func (p *Pool) Add(user string, n int64) {
	if p.held == nil {
		p.held = map[string]int64{}
	}
	p.total += n
	if p.held[user] += n; p.held[user] == 0 {
		delete(p.held, user)
	}
}

// Total is what all users hold.
func (p *Pool) Total() int64 { return p.total }

// Held is what one user holds.
func (p *Pool) Held(user string) int64 { return p.held[user] }

// Fits reports whether the user may take more of limit.
func (p *Pool) Fits(limit int64, user string, more int64) bool {
	return Fits(limit, p.total, p.held[user], more)
}
