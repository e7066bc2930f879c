package audience

import "github.com/mqttguard/mqttguard/internal/rules/evaluator"

// Unreadable lists the owner's topics that conditions read, and whose latest value does not decode.
func (v *View) Unreadable() (found []Holding) {
	for _, h := range v.Holdings() {
		if evaluator.IsSensor(v.resolve(h)) && evaluator.SensorFault(v.message(h.Topic)) != nil {
			found = append(found, h)
		}
	}
	return found
}
