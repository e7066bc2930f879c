package bench

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

const topicDigits = 6

// topicPrefix is what stands before the publisher's number in its first topic.
func (r *run) topicPrefix() string {
	if r.Topics > 0 {
		return r.root + "-" + strings.Repeat("0", topicDigits) + "/sensor"
	}
	return r.root + "/sensor"
}

func (r *run) firstTopic(publisher int) string { return r.topicPrefix() + strconv.Itoa(publisher) }

// numberTopic turns one of a publisher's many topics into that of message seq.
func (r *run) numberTopic(topic []byte, seq uint64) {
	digits, number := topic[len(r.root)+len("-"):][:topicDigits], seq%uint64(r.Topics)
	for i := range slices.Backward(digits) {
		digits[i], number = byte('0'+number%10), number/10
	}
}

func (r *run) hasUnusedTopic() bool {
	return slices.ContainsFunc(r.publishers, func(p *publisher) bool { return p.seq < uint64(max(r.Topics, 1)) })
}

func (r *run) filtersOf(subscriber int) (filters []string) {
	switch {
	case r.Filters > 0:
		for i := range r.Filters {
			filters = append(filters, fmt.Sprintf("%s/+/sensor%d", r.target.Topic, subscriber*r.Filters+i))
		}
		return filters
	case r.Topics > 0:
		return []string{"#"}
	default:
		return []string{r.root + "/+"}
	}
}

// resubscribe takes out subscriptions that match no message and ends them again, until the run ends.
func (r *run) resubscribe() error {
	c, err := r.target.dial(r.ctx, r.target.Subscriber.numbered(0), manyMessages)
	if err != nil {
		return err
	}
	defer c.hangUp()
	interval := time.Second / time.Duration(r.Resubscribes)
	for n, due := 0, r.now(); r.ctx.Err() == nil; n, due = n+1, due+interval {
		time.Sleep(due - r.now())
		filter := fmt.Sprintf("%s/+/other%d", r.target.Topic, n)
		if err := c.subscribe(r.ctx, filter, 0); err != nil {
			return err
		}
		if err := c.unsubscribe(filter); err != nil {
			return err
		}
	}
	return nil
}
