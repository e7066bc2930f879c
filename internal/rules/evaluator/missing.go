package evaluator

// whyMissing is the reason for a missing value.
type whyMissing uint8

// For the first reasons it is known that there is no value, so has() is false.
// For those from undecodable on, even that is unknown.
const (
	absent whyMissing = iota
	noReading
	stale
	emptyWindow
	undecodable
	noContext
	noVariable
	notOwned
	badArgument
)

var missingReasons = [...]string{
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

var missingValues = func() (values [len(missingReasons)]value) {
	for why := range whyMissing(len(values)) {
		values[why].why = why
	}
	return values
}()

func missing(why whyMissing) *value { return &missingValues[why] }
