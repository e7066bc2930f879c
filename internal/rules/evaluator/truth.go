package evaluator

// Truth is the value of a condition in three-valued logic.
type Truth uint8

// The zero value is Unknown, which never grants.
const (
	Unknown Truth = iota
	False
	True
)

// String returns "unknown", "false" or "true".
func (t Truth) String() string {
	switch t {
	case True:
		return "true"
	case False:
		return "false"
	default:
		return "unknown"
	}
}

func truthOf(b bool) Truth {
	if b {
		return True
	}
	return False
}

func (t Truth) not() Truth {
	if t == Unknown {
		return Unknown
	}
	return truthOf(t == False)
}

func (t Truth) or(u Truth) Truth {
	if t == False || u == True {
		return u
	}
	return t
}

func (t Truth) and(u Truth) Truth { return t.not().or(u.not()).not() }
