package language

import "time"

// Condition is a tree whose nodes are *Comparison and *Check (the simple
// conditions), *Composite and *SituationRef. It is true, false or unknown.
// String prints it so that ParseCondition reads the same tree back, whatever
// text its names and values hold.
type Condition interface {
	String() string
	condition()
}

// Operator is the relation that a Comparison tests.
type Operator string

// The operators, as they are written.
const (
	Equal          Operator = "=="
	NotEqual       Operator = "!="
	Less           Operator = "<"
	LessOrEqual    Operator = "<="
	Greater        Operator = ">"
	GreaterOrEqual Operator = ">="
	In             Operator = "in"
	NotIn          Operator = "not in"
	Contains       Operator = "contains"
	StartsWith     Operator = "startsWith"
	EndsWith       Operator = "endsWith"
	Matches        Operator = "matches" // Right is a *Literal that holds a valid regular expression
)

// Comparison relates two operands.
type Comparison struct {
	Left     Operand
	Operator Operator
	Right    Operand
	Pos      Pos
}

// Check is an operand that stands alone, such as requester.tls or
// has(payload.lat). It is unknown unless the operand is true or false.
type Check struct {
	Operand Operand
	Pos     Pos
}

// Connective is the way in which a Composite joins its terms.
type Connective string

// The connectives, as they are written.
const (
	And Connective = "and"
	Or  Connective = "or"
	Not Connective = "not" // has exactly one term
)

// Composite joins conditions by three-valued logic.
type Composite struct {
	Connective Connective
	Terms      []Condition
	Pos        Pos
}

// SituationRef holds while a situation does.
type SituationRef struct {
	Name      string
	Situation *Situation // set in a Model; nil after ParseCondition
	Pos       Pos

	// Bound gives fixed values to some of the situation's variables, whatever
	// the topic says. It is how an owner's file reads an operator's situation
	// for that owner alone.
	Bound map[string]string
}

func (*Comparison) condition()   {}
func (*Check) condition()        {}
func (*Composite) condition()    {}
func (*SituationRef) condition() {}

// Operand is a *Literal, *Field, *Sensor, *Window or *Call.
type Operand interface {
	String() string
	operand()
}

// Literal is a constant. Compared with time.clock, time.weekday or time.date,
// it is in that field's own spelling: "09:00", "mon", "2026-12-24".
type Literal struct {
	Value Value
	Pos   Pos
}

// Root is the first word of a Field.
type Root string

// The roots, as they are written.
const (
	RootRequester Root = "requester" // name, kind, client_id, ip, tls, or an attribute
	RootEntity    Root = "entity"    // name, owner, data, or an attribute
	RootTopic     Root = "topic"     // a variable of the entity's pattern
	RootMessage   Root = "message"   // topic, qos, retain, size, age
	RootTime      Root = "time"      // clock, weekday, date
	RootContext   Root = "context"   // a source
	RootPayload   Root = "payload"   // has no Name
	RootPurpose   Root = "purpose"   // has no Name
)

// Field is a fact about the request, such as requester.role or payload.a[0].
type Field struct {
	Root Root
	Name string
	Path []Step // into a payload, a source or an attribute
	Pos  Pos
}

// Step leads into a list by Index if IsIndex is set, and else into an object by Key.
type Step struct {
	Key     string
	Index   int
	IsIndex bool
}

// Sensor is the latest reading on a topic, or a part of it. The topic has
// variables, but no wildcards.
type Sensor struct {
	Topic Pattern
	Path  []Step
	Pos   Pos
}

// Function names a Window's statistic, or what a Call computes.
type Function string

// The functions of a Window.
const (
	Mean  Function = "mean"
	Min   Function = "min"
	Max   Function = "max"
	Count Function = "count"
)

// The functions of a Call.
const (
	Has      Function = "has"      // one operand that is not a *Literal
	Age      Function = "age"      // one *Sensor
	Distance Function = "distance" // lat1, lon1, lat2, lon2
	CIDR     Function = "cidr"     // an address, and a *Literal that netip.ParsePrefix accepts
	Readable Function = "readable" // a topic; a *Literal may have variables, as the topic of a Sensor does
)

// Window is a statistic over a sensor's recent readings.
type Window struct {
	Function Function
	Sensor   *Sensor
	Length   time.Duration
	Pos      Pos
}

// Call applies a function to operands.
type Call struct {
	Function Function
	Args     []Operand
	Pos      Pos
}

func (*Literal) operand() {}
func (*Field) operand()   {}
func (*Sensor) operand()  {}
func (*Window) operand()  {}
func (*Call) operand()    {}
