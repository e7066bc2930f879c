package policy

import (
	"iter"

	"github.com/mqttguard/mqttguard/internal/rules/language"
)

// The names in this file were released, and keep working. They serve the broker's
// own packages: a program that loads policies and reads the model needs none.

// The nodes of a [Condition], and their operands.
type (
	// Comparison relates two operands.
	Comparison = language.Comparison
	// Check is an operand that stands alone.
	Check = language.Check
	// Composite joins conditions.
	Composite = language.Composite
	// SituationRef holds while a situation does.
	SituationRef = language.SituationRef
	// Operator is the relation that a Comparison tests.
	Operator = language.Operator
	// Connective is the way in which a Composite joins its terms.
	Connective = language.Connective
	// Operand is a *Literal, *Field, *Sensor, *Window or *Call.
	Operand = language.Operand
	// Literal is a constant.
	Literal = language.Literal
	// Field is a fact about the request.
	Field = language.Field
	// Root is the first word of a Field.
	Root = language.Root
	// Step leads into a list or an object.
	Step = language.Step
	// Sensor is the latest reading on a topic.
	Sensor = language.Sensor
	// Window is a statistic over a sensor's recent readings.
	Window = language.Window
	// Call applies a function to operands.
	Call = language.Call
	// Function names a Window's statistic, or what a Call computes.
	Function = language.Function
)

// The parts of a [Pattern], a [Template] and a [Value].
type (
	// Level is the part of a Pattern between two slashes.
	Level = language.Level
	// LevelKind says what a Level matches.
	LevelKind = language.LevelKind
	// Part is a piece of a Template.
	Part = language.Part
	// ValueKind is the type of a Value.
	ValueKind = language.ValueKind
)

// The operators.
const (
	Equal          = language.Equal
	NotEqual       = language.NotEqual
	Less           = language.Less
	LessOrEqual    = language.LessOrEqual
	Greater        = language.Greater
	GreaterOrEqual = language.GreaterOrEqual
	In             = language.In
	NotIn          = language.NotIn
	Contains       = language.Contains
	StartsWith     = language.StartsWith
	EndsWith       = language.EndsWith
	Matches        = language.Matches
)

// The connectives.
const (
	And = language.And
	Or  = language.Or
	Not = language.Not
)

// The roots.
const (
	RootRequester = language.RootRequester
	RootEntity    = language.RootEntity
	RootTopic     = language.RootTopic
	RootMessage   = language.RootMessage
	RootTime      = language.RootTime
	RootContext   = language.RootContext
	RootPayload   = language.RootPayload
	RootPurpose   = language.RootPurpose
)

// The functions.
const (
	Mean     = language.Mean
	Min      = language.Min
	Max      = language.Max
	Count    = language.Count
	Has      = language.Has
	Age      = language.Age
	Distance = language.Distance
	CIDR     = language.CIDR
)

// The kinds of level.
const (
	LevelLiteral  = language.LevelLiteral
	LevelMixed    = language.LevelMixed
	LevelVariable = language.LevelVariable
	LevelAny      = language.LevelAny
	LevelRest     = language.LevelRest
)

// The kinds of value.
const (
	Null   = language.Null
	Bool   = language.Bool
	Number = language.Number
	String = language.String
	List   = language.List
	Object = language.Object
)

// ParseCondition reads one expression. Situations are not looked up.
func ParseCondition(text string) (Condition, error) { return language.ParseCondition(text) }

// ParsePattern reads a pattern such as "health/{user}/#".
func ParsePattern(text string) (Pattern, error) { return language.ParsePattern(text) }

// Escape doubles the braces in text, so that a Template or Pattern takes them literally.
func Escape(text string) string { return language.Escape(text) }

// Conditions yields c and all the conditions inside it. c may be nil.
func Conditions(c Condition) iter.Seq[Condition] { return language.Conditions(c) }

// Operands yields all the operands in c, the arguments of functions included.
func Operands(c Condition) iter.Seq[Operand] { return language.Operands(c) }

// StringValue returns s as a Value.
func StringValue(s string) Value { return language.StringValue(s) }

// NumberValue returns f, which must be finite, as a Value.
func NumberValue(f float64) Value { return language.NumberValue(f) }
