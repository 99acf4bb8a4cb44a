package serve

import (
	"fmt"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"github.com/ringopt/ringopt/io/dataset"
)

// statuses lists all that a request for predictions can get.
var statuses = [...]int{
	http.StatusOK, http.StatusBadRequest, http.StatusRequestTimeout, http.StatusRequestEntityTooLarge, http.StatusServiceUnavailable,
}

// bucketSeconds are the upper ends of the histogram's buckets. One more bucket has no end.
var bucketSeconds = [...]float64{0.00001, 0.00003, 0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10}

// metrics count what a server has done. Any number of goroutines may use them.
type metrics struct {
	requests    [len(statuses)]atomic.Int64
	buckets     [len(bucketSeconds) + 1]atomic.Int64
	nanoseconds atomic.Int64

	rows, unseen, far      atomic.Int64
	reloads, failedReloads atomic.Int64
}

func (m *metrics) countRequest(status int, took time.Duration) {
	m.requests[slices.Index(statuses[:], status)].Add(1)
	bucket, _ := slices.BinarySearch(bucketSeconds[:], took.Seconds())
	m.buckets[bucket].Add(1)
	m.nanoseconds.Add(took.Nanoseconds())
}

func (m *metrics) countRows(rows int, remarks *dataset.Remarks) {
	m.rows.Add(int64(rows))
	for _, n := range remarks.Unseen {
		m.unseen.Add(n)
	}
	for _, n := range remarks.Far {
		m.far.Add(n)
	}
}

// format returns the metrics in Prometheus's text format.
func (m *metrics) format(loaded time.Time, isStale bool) (text []byte) {
	declare := func(name, kind, help string) {
		text = fmt.Appendf(text, "# HELP ringopt_%s %s\n# TYPE ringopt_%[1]s %[3]s\n", name, help, kind)
	}
	sample := func(name string, value any) { text = fmt.Appendf(text, "ringopt_%s %v\n", name, value) }
	single := func(name, kind, help string, value int64) {
		declare(name, kind, help)
		sample(name, value)
	}

	declare("requests_total", "counter", "Requests for predictions, by status.")
	for k, status := range statuses {
		sample(fmt.Sprintf(`requests_total{code="%d"}`, status), m.requests[k].Load())
	}
	declare("request_duration_seconds", "histogram", "Time from a request's header to its answer.")
	var count int64
	for k, end := range bucketSeconds {
		count += m.buckets[k].Load()
		sample(fmt.Sprintf(`request_duration_seconds_bucket{le="%v"}`, end), count)
	}
	count += m.buckets[len(bucketSeconds)].Load()
	sample(`request_duration_seconds_bucket{le="+Inf"}`, count)
	sample("request_duration_seconds_sum", time.Duration(m.nanoseconds.Load()).Seconds())
	sample("request_duration_seconds_count", count)

	single("rows_total", "counter", "Rows that got a prediction.", m.rows.Load())
	single("unseen_categories_total", "counter", "Values of categories that the training data did not have.", m.unseen.Load())
	single("far_numbers_total", "counter", "Numbers far outside the training range.", m.far.Load())
	single("reloads_total", "counter", "Models that replaced an earlier one.", m.reloads.Load())
	single("reload_failures_total", "counter", "Models that were refused.", m.failedReloads.Load())
	single("model_loaded_timestamp_seconds", "gauge", "When the model in service was loaded.", loaded.Unix())
	var stale int64
	if isStale {
		stale = 1
	}
	single("model_stale", "gauge", "1 if the last reload failed.", stale)
	return text
}
