package evaluator

import "time"

// MaxAge returns how long a reading serves the owner's conditions; 0 is for ever.
func (t *Topic) MaxAge() time.Duration { return t.maxAge(true) }
