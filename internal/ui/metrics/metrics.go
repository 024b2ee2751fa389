// Package metrics presents the counters of a server or a peer to Prometheus. It
// reads one snapshot for each scrape, sends no message, and changes nothing. No
// label holds a key or any other text of a user's records.
package metrics

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Set is the metrics of one program: its own, the Go runtime's and its HTTP API's.
type Set struct {
	registry *prometheus.Registry
	requests *prometheus.CounterVec
	latency  *prometheus.HistogramVec
}

func newSet(collect func(scrape)) *Set {
	s := &Set{
		registry: prometheus.NewRegistry(),
		requests: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "ringdht_http_requests_total", Help: "Requests to the HTTP API, by route and status code.",
		}, []string{"route", "code"}),
		latency: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "ringdht_http_request_duration_seconds", Help: "Time taken by requests to the HTTP API.",
			Buckets: prometheus.ExponentialBuckets(0.00025, 4, 9),
		}, []string{"route"}),
	}
	s.registry.MustRegister(collector(collect), s.requests, s.latency,
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return s
}

// Handler serves the set in Prometheus's formats.
func (s *Set) Handler() http.Handler { return promhttp.HandlerFor(s.registry, promhttp.HandlerOpts{}) }

// Measure counts and times the requests to one route.
func (s *Set) Measure(route string, next http.Handler) http.Handler {
	label := prometheus.Labels{"route": route}
	return promhttp.InstrumentHandlerCounter(s.requests.MustCurryWith(label),
		promhttp.InstrumentHandlerDuration(s.latency.MustCurryWith(label), next))
}

// collector describes nothing in advance, because its series come and go with
// the members.
type collector func(scrape)

func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) { c(out) }

// scrape takes the samples of one scrape.
type scrape chan<- prometheus.Metric

func (s scrape) gauge(desc *prometheus.Desc, value float64, labels ...string) {
	s <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, labels...)
}

func (s scrape) flag(desc *prometheus.Desc, set bool, labels ...string) {
	value := 0.0
	if set {
		value = 1
	}
	s.gauge(desc, value, labels...)
}

func (s scrape) counter(desc *prometheus.Desc, value uint64, labels ...string) {
	s <- prometheus.MustNewConstMetric(desc, prometheus.CounterValue, float64(value), labels...)
}

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("ringdht_"+name, help, labels, nil)
}

var (
	sent            = describe("datagrams_sent_total", "Datagrams sent.")
	received        = describe("datagrams_received_total", "Datagrams received.")
	retransmissions = describe("retransmissions_total", "Retransmissions for want of an answer.")
	sendErrors      = describe("send_errors_total", "Datagrams that this host could not send, by cause.", "cause")
	drops           = describe("drops_total", "Datagrams and messages that were not acted on, by cause.", "cause")
	requests        = describe("requests_total", "Requests received over UDP, by kind.", "kind")
)

func (s scrape) transport(stats *transport.Stats) {
	s.counter(sent, stats.Sent)
	s.counter(received, stats.Received)
	s.counter(retransmissions, stats.Retransmissions)
	for cause, n := range stats.Dropped {
		s.counter(drops, n, transport.Drop(cause).String())
	}
	for cause, n := range stats.SendErrors {
		s.counter(sendErrors, n, transport.SendFault(cause).Label())
	}
	for i, n := range stats.Requests {
		if kind := protocol.Kind(i); kind.Known() {
			s.counter(requests, n, kind.String())
		}
	}
}
