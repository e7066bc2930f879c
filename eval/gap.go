package eval

// gap is the reason for a missing value.
type gap uint8

// For the first gaps it is known that there is no value, so has() is false.
// For those from undecodable on, even that is unknown.
const (
	absent gap = iota
	noReading
	stale
	emptyWindow
	undecodable
	noContext
	noVariable
	notOwned
	badArgument
)

var gapReasons = [...]string{
	absent:      "is not set",
	noReading:   "has no reading",
	stale:       "is older than max_age allows",
	emptyWindow: "has no numbers in its window",
	undecodable: "does not decode",
	noContext:   "is not available",
	noVariable:  "needs a variable that is empty, missing or not a single topic level",
	notOwned:    "rests on a topic that the policy's author does not own",
	badArgument: "has an argument of the wrong type or out of range",
}

var missingValues = func() (values [len(gapReasons)]value) {
	for why := range gap(len(values)) {
		values[why].gap = why
	}
	return values
}()

func missing(why gap) *value { return &missingValues[why] }
