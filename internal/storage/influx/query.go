package influx

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"
)

const (
	// maxChunkBytes limits one JSON value of an answer. An answer can have many.
	maxChunkBytes = 64 << 20
	maxErrorBytes = 64 << 10

	errTooWide queryError = "its time range has more files than the server's limit"
)

// series is a table in an answer, or a part of one.
type series struct {
	Name    string              `json:"name"`
	Tags    map[string]string   `json:"tags"`
	Columns []string            `json:"columns"`
	Values  [][]json.RawMessage `json:"values"`
}

type chunk struct {
	Error   string `json:"error"`
	Results []struct {
		Error  string   `json:"error"`
		Series []series `json:"series"`
	} `json:"results"`
}

// queryError is the server's objection to a query, as opposed to an outage.
type queryError string

func (e queryError) Error() string {
	return fmt.Sprintf("InfluxDB refused the query: %.200s", string(e))
}

// query runs InfluxQL and visits the series as they arrive. It uses GET, which
// InfluxDB means for statements that only read.
func (c *Client) query(ctx context.Context, timeout time.Duration, statement string, visit func(*series) error) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	return c.run(ctx, http.MethodGet, url.Values{"q": {statement}}, visit)
}

func (c *Client) run(ctx context.Context, method string, parameters url.Values, visit func(*series) error) error {
	parameters.Set("epoch", "ns")
	parameters.Set("chunked", "true")
	request, err := http.NewRequestWithContext(ctx, method, c.endpoint("query", parameters).String(), http.NoBody)
	if err != nil {
		return withoutURL(err)
	}
	request.Header.Set("Accept", "application/json")
	response, err := c.service.DoHTTPRequestWithResponse(request, nil)
	if err != nil {
		return withoutURL(err)
	}
	defer response.Body.Close()

	if response.StatusCode == http.StatusOK {
		return withoutURL(readChunks(response.Body, visit))
	}
	answer, _ := io.ReadAll(io.LimitReader(response.Body, maxErrorBytes)) // the status says enough
	switch {
	case isTooWide(string(answer)):
		return errTooWide
	case response.StatusCode != http.StatusBadRequest:
		return &statusError{code: response.StatusCode}
	}
	if refusal, ok := errors.AsType[queryError](readChunks(bytes.NewReader(answer), visit)); ok {
		return refusal
	}
	return queryError(response.Status)
}

// isTooWide recognizes how 3 Core refuses a query that would read too many files.
func isTooWide(answer string) bool {
	answer = strings.ToLower(answer)
	return strings.Contains(answer, "file limit") || strings.Contains(answer, "parquet files")
}

func objection(text string) queryError {
	if isTooWide(text) {
		return errTooWide
	}
	return queryError(text)
}

func readChunks(body io.Reader, visit func(*series) error) error {
	limited := &io.LimitedReader{R: body}
	for decoder := json.NewDecoder(limited); ; {
		limited.N = maxChunkBytes
		var c chunk
		err := decoder.Decode(&c)
		_, syntax := errors.AsType[*json.SyntaxError](err)
		_, shape := errors.AsType[*json.UnmarshalTypeError](err)
		switch {
		case limited.N == 0:
			return queryError("its answer is too large")
		case errors.Is(err, io.EOF):
			return nil
		case syntax || shape:
			return errors.New("the answer is not InfluxDB's JSON; check the url")
		case err != nil:
			return err
		}
		if err := c.each(visit); err != nil {
			return err
		}
	}
}

func (c *chunk) each(visit func(*series) error) error {
	if c.Error != "" {
		return objection(c.Error)
	}
	for _, result := range c.Results {
		if result.Error != "" {
			return objection(result.Error)
		}
		for i := range result.Series {
			if err := visit(&result.Series[i]); err != nil {
				return err
			}
		}
	}
	return nil
}

// scan decodes the columns of a row. A null leaves its target as it is.
func scan(row []json.RawMessage, targets ...any) error {
	if len(row) != len(targets) {
		return fmt.Errorf("InfluxDB answered with %d columns in place of %d", len(row), len(targets))
	}
	for i, target := range targets {
		if json.Unmarshal(row[i], target) != nil {
			return fmt.Errorf("InfluxDB answered with the wrong type in column %d", i+1)
		}
	}
	return nil
}
