// Package eval compiles a policy set and decides requests against it. It knows
// nothing of MQTT connections and does no I/O: the time and the [Context] are
// handed in with each request.
//
// The work is split by how often it happens:
//
//	set, err := eval.Compile(model, options)  // once for a set of files
//	requester := set.Requester(client)        // once for a connection
//	topic := set.Topic(name)                  // once for a topic
//	message.Reset(topic, payload, …)          // once for a message
//	decision := set.Decide(request)           // for every delivery
//	outcome := set.Apply(request, decision)   // runs the decision's constraints
//
// Decide is left with so little that no decision is ever cached.
//
// Conditions are true, false or unknown. A missing attribute, a missing or
// stale reading, a payload that does not decode and a type mismatch are all
// unknown. Unknown never grants, and a deny policy that is unknown denies.
//
// A Set, a Requester and a Topic are safe for concurrent use. A [Message]
// holds the working memory of its decisions, and is for one goroutine at a time.
package eval
