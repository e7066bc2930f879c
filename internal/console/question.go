package console

import (
	"net/http"

	"github.com/mqttguard/mqttguard/internal/console/audience"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/internal/rules/explain"
	"github.com/mqttguard/mqttguard/policy"
)

// question is what Why? and the API's explain are asked.
type question struct {
	Requester string  `json:"requester"`
	Topic     string  `json:"topic"`
	Access    string  `json:"access"`
	Purpose   string  `json:"purpose"`
	Payload   *string `json:"payload"`
}

func (q question) answer(view *audience.View) (*explain.Report, error) {
	request := audience.Request{Requester: q.Requester, Topic: q.Topic, Purpose: q.Purpose}
	switch q.Access {
	case "", policy.Read.String():
	case policy.Write.String():
		request.Access = policy.Write
	case policy.History.String():
		request.Access = policy.History
	default:
		return nil, failure{http.StatusBadRequest, `The access must be "read", "write" or "history".`}
	}
	if err := topic.CheckName(q.Topic); err != nil {
		return nil, failure{http.StatusBadRequest, "This is not a topic: " + err.Error() + "."}
	}
	if q.Payload != nil {
		request.Payload = []byte(*q.Payload)
	}
	report, ok := view.Why(request)
	if !ok {
		return nil, errNotYours
	}
	return report, nil
}
