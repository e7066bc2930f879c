package testkit

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"path/filepath"
	"strings"
	"testing"
)

// The database of an InfluxServer, and the login that it demands.
const (
	InfluxDatabase = "sensors"
	InfluxUser     = "guard"
	InfluxPassword = "influx-secret"
)

// influxConf turns usage reports off in both spellings, InfluxData's and Debian's.
const influxConf = `reporting-disabled = true
reporting-enabled = false
bind-address = %q
[meta]
dir = "meta"
[data]
dir = "data"
wal-dir = "wal"
query-log-enabled = false
[monitor]
store-enabled = false
[http]
bind-address = %q
auth-enabled = true
log-enabled = false
`

// An InfluxServer is a running InfluxDB 1.x.
type InfluxServer struct {
	*Process
	URL string

	address string
}

// InfluxDB starts influxd with an empty InfluxDatabase.
func InfluxDB(t testing.TB) *InfluxServer {
	t.Helper()
	program, address := Need(t, "influxd"), FreeAddress(t)
	const name = "influxdb.conf"
	dir := Dir(t, map[string]string{name: fmt.Sprintf(influxConf, FreeAddress(t), address)})
	s := &InfluxServer{URL: "http://" + address, address: address}
	s.Process = Start(t, dir, nil, program, "run", "-config", filepath.Join(dir, name))
	s.WaitListening(address)
	s.Query(fmt.Sprintf("CREATE USER %s WITH PASSWORD '%s' WITH ALL PRIVILEGES", InfluxUser, InfluxPassword))
	s.Query("CREATE DATABASE " + InfluxDatabase)
	return s
}

// Restart stops influxd if it still runs, and starts it on the same files and ports.
func (s *InfluxServer) Restart() {
	s.t.Helper()
	s.Process.Restart()
	s.WaitListening(s.address)
}

// Query runs a statement and returns its rows, by column and without nulls.
func (s *InfluxServer) Query(statement string) (rows []map[string]string) {
	s.t.Helper()
	var answer struct {
		Results []struct {
			Error  string
			Series []struct {
				Columns []string
				Values  [][]any
			}
		}
	}
	response := s.post("query", url.Values{"q": {statement}}, "", http.StatusOK)
	defer response.Body.Close()
	must(s.t, json.NewDecoder(response.Body).Decode(&answer))
	for _, result := range answer.Results {
		if result.Error != "" {
			s.t.Fatalf("%s: %s", statement, result.Error)
		}
		for _, series := range result.Series {
			for _, values := range series.Values {
				row := map[string]string{}
				for i, value := range values {
					if value != nil {
						row[series.Columns[i]] = fmt.Sprint(value)
					}
				}
				rows = append(rows, row)
			}
		}
	}
	return rows
}

// Write stores points, given in line protocol.
func (s *InfluxServer) Write(lines string) {
	s.t.Helper()
	must(s.t, s.post("write", url.Values{}, lines, http.StatusNoContent).Body.Close())
}

func (s *InfluxServer) post(endpoint string, parameters url.Values, body string, want int) *http.Response {
	s.t.Helper()
	parameters.Set("db", InfluxDatabase)
	address := s.URL + "/" + endpoint + "?" + parameters.Encode()
	request, err := http.NewRequestWithContext(s.t.Context(), http.MethodPost, address, strings.NewReader(body))
	must(s.t, err)
	request.SetBasicAuth(InfluxUser, InfluxPassword)
	request.Close = true
	response, err := (&http.Client{Timeout: Patience}).Do(request)
	must(s.t, err)
	if response.StatusCode != want {
		s.t.Fatalf("InfluxDB answered /%s with %s: %s", endpoint, response.Status, response.Header.Get("X-Influxdb-Error"))
	}
	return response
}
