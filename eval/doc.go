// Package eval compiles a policy set and decides requests against it. It knows
// nothing of MQTT connections and does no I/O: the time and the [Context] are
// handed in with each request.
//
// The work is split by how often it happens. [Compile] runs once for a set of
// files, [Set.Requester] once for a connection, [Set.Topic] once for a topic
// and [Message.Reset] once for a message. That leaves [Set.Decide] little
// enough to run for every delivery, so no decision is ever cached. [Set.Apply]
// then runs the constraints of a decision.
//
// Conditions are true, false or unknown. A missing attribute, a missing or
// stale reading, a payload that does not decode and a type mismatch are all
// unknown. Unknown never grants, and a deny policy that is unknown denies.
//
// A Set, a Requester and a Topic are safe for concurrent use. A [Message]
// holds the working memory of its decisions, and is for one goroutine at a time.
//
// Other programs can rely on what it takes to decide: [Compile], [Set] with its
// methods named above, [Request], [Decision] and [Outcome]. For a Context they
// use the Store of package sensorstate. The rest is exported for the broker's own
// packages and may change: whatever has a type from internal/payload, and with
// that the methods of Context, as well as [Situation], [Window], [Uses] and [Trace].
package eval
