// Package metrics reports a broker's status in Prometheus' format. It may be
// open to anyone who reaches the HTTP address, so no label holds a name or a topic.
package metrics

import (
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/mqttguard/mqttguard/internal/bridge"
	"github.com/mqttguard/mqttguard/internal/delivery"
	"github.com/mqttguard/mqttguard/internal/rules/ruleset"
	"github.com/mqttguard/mqttguard/internal/storage/audit"
	"github.com/mqttguard/mqttguard/internal/storage/influx"
)

const maxScrapes = 8 // at a time

// Status is how a broker is doing at one moment.
type Status struct {
	Delivery     delivery.Stats
	StorageFault error

	Rules       *ruleset.Rules
	LoadedAt    time.Time
	ReloadError error

	ContextTopics int
	ContextBytes  int64
	Activity      audit.Stats

	Upstream *bridge.Status // nil if there is none
	InfluxDB *influx.Status // nil if there is none
}

// Handler serves the metrics. It calls status once for each scrape, so counting
// costs a message nothing more.
func Handler(status func() Status) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		collector(status), collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
	)
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes})
}

type collector func() Status

// Describe sends nothing, which lets Collect decide what there is.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(metrics chan<- prometheus.Metric) {
	s, out := c(), sink(metrics)
	out.delivery(s.Delivery)
	out.gauge("storage_healthy", "Whether sessions and retained messages can be saved.", truth(s.StorageFault == nil))
	out.gauge("policies", "Policies in force.", float64(len(s.Rules.Model.Policies)))
	out.gauge("reload_successful", "Whether the last reload succeeded.", truth(s.ReloadError == nil))
	out.gauge("reload_success_timestamp_seconds", "When the files in force were loaded.", float64(s.LoadedAt.Unix()))
	out.gauge("context_topics", "Topics whose latest value is kept, other than as a retained message alone.", float64(s.ContextTopics))
	out.gauge("context_bytes", "Memory taken by latest values.", float64(s.ContextBytes))
	out.gauge("activity_bytes", "Size of the activity record.", float64(s.Activity.Bytes))
	out.counter("activity_lost_total", "Decisions that the activity record had no room for.", s.Activity.Lost)
	if u := s.Upstream; u != nil {
		out.gauge("upstream_connected", "Whether the upstream is connected.", truth(u.Connected))
		out.gauge("upstream_backlog_messages", "Messages that wait for the upstream.", float64(u.Backlog))
		out.counter("upstream_sent_total", "Messages sent to the upstream.", u.Sent)
		out.counter("upstream_received_total", "Messages received from the upstream.", u.Received)
		out.counter("upstream_skipped_total", "Bridged messages that either side refused.", u.Skipped)
	}
	if i := s.InfluxDB; i != nil {
		out.gauge("influxdb_healthy", "Whether the latest requests to InfluxDB succeeded.", truth(i.Healthy))
		out.gauge("influxdb_queued_points", "Points that wait for InfluxDB.", float64(i.Queued))
		out.counter("influxdb_written_total", "Points written to InfluxDB.", i.Written)
		out.counter("influxdb_dropped_total", "Points that InfluxDB refused, or that found no room.", i.Dropped)
	}
}

type sink chan<- prometheus.Metric

func (out sink) delivery(d delivery.Stats) {
	out.gauge("connections", "Connected MQTT clients.", float64(d.Connections))
	out.gauge("sessions", "MQTT sessions, connected or not.", float64(d.Sessions))
	out.gauge("subscriptions", "Subscriptions.", float64(d.Subscriptions))
	out.gauge("retained_messages", "Retained messages.", float64(d.Retained))
	out.gauge("retained_bytes", "Size of the retained messages.", float64(d.RetainedBytes))
	out.gauge("queued_messages", "Messages in sessions' queues.", float64(d.Queued))
	out.gauge("queued_bytes", "Size of the messages in sessions' queues.", float64(d.QueuedBytes))
	out.counter("messages_received_total", "Messages received.", d.Received)
	out.counter("messages_sent_total", "Messages sent.", d.Sent)
	const denied = "Reads and writes that policy denied."
	out.send("denied_total", denied, prometheus.CounterValue, float64(d.DeniedReads), prometheus.Labels{"access": "read"})
	out.send("denied_total", denied, prometheus.CounterValue, float64(d.DeniedWrites), prometheus.Labels{"access": "write"})
	for reason, n := range d.Dropped {
		labels := prometheus.Labels{"reason": reason.String()}
		out.send("messages_dropped_total", "Messages that were allowed but did not go out.", prometheus.CounterValue, float64(n), labels)
	}
}

func (out sink) gauge(name, help string, value float64) {
	out.send(name, help, prometheus.GaugeValue, value, nil)
}

func (out sink) counter(name, help string, value uint64) {
	out.send(name, help, prometheus.CounterValue, float64(value), nil)
}

func (out sink) send(name, help string, kind prometheus.ValueType, value float64, labels prometheus.Labels) {
	out <- prometheus.MustNewConstMetric(prometheus.NewDesc("mqttguard_"+name, help, nil, labels), kind, value)
}

func truth(b bool) float64 {
	if b {
		return 1
	}
	return 0
}
