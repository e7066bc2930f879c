package console

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mqttguard/mqttguard/internal/console/audience"
	"github.com/mqttguard/mqttguard/internal/console/wording"
	"github.com/mqttguard/mqttguard/internal/erasure"
)

// erasePatience is how long an answer waits for InfluxDB.
const erasePatience = 5 * time.Second

var stageTexts = map[erasure.Stage]struct{ Badge, Class, Sentence string }{
	erasure.Begun:        {"Under way", "warn", "No one can get this data any more. The broker could not write to its disk yet, and keeps trying."},
	erasure.PointsWait:   {"Under way", "warn", "No one can get this data through the broker any more. Its history will be deleted as soon as the database answers."},
	erasure.PointsRemain: {"History remains", "bad", "No one can get this data through the broker any more. But its history remains in InfluxDB, which does not delete it. Ask the operator to remove it there."},
	erasure.Done:         {"Erased", "on", "The data is erased."},
}

func (v *visit) erase(filter string) (erasure.Erasure, error) {
	if err := erasure.CheckFilter(filter); err != nil {
		return erasure.Erasure{}, invalid("Say what to erase with a topic filter, such as # for all your data: " + err.Error() + ".")
	}
	e, err := v.Erasures.Erase(v.user, filter)
	switch {
	case errors.Is(err, erasure.ErrTooMany):
		return e, refusal(http.StatusConflict, err)
	case errors.Is(err, erasure.ErrTooOften):
		v.w.Header().Set("Retry-After", strconv.Itoa(int(erasure.Interval/time.Second)))
		return e, refusal(http.StatusTooManyRequests, err)
	case err != nil:
		return e, err
	}
	v.warnIfUnsent()
	ctx, cancel := context.WithTimeout(v.r.Context(), erasePatience)
	defer cancel()
	return v.Erasures.Await(ctx, e), nil
}

// oneFilter is a string, or a list of one as a device's topics would be written.
type oneFilter string

func (f *oneFilter) UnmarshalJSON(data []byte) error {
	var list []string
	if json.Unmarshal(data, &list) == nil && len(list) == 1 {
		*f = oneFilter(list[0])
	} else if json.Unmarshal(data, (*string)(f)) != nil {
		return errors.New("topics must be one filter")
	}
	return nil
}

type erasureAnswer struct {
	Topics  string        `json:"topics"`
	Time    time.Time     `json:"time"`
	Stage   erasure.Stage `json:"stage"`
	Message string        `json:"message"`
}

func (v *visit) postErase() error {
	asked, err := readJSON[struct {
		Topics oneFilter `json:"topics"`
	}](v.r)
	if err != nil {
		return err
	}
	e, err := v.erase(string(asked.Topics))
	if err != nil {
		return err
	}
	status := http.StatusOK
	if e.Stage == erasure.Begun || e.Stage == erasure.PointsWait {
		status = http.StatusAccepted
	}
	sendJSON(v.w, status, erasureAnswer{e.Topics, e.At, e.Stage, stageTexts[e.Stage].Sentence})
	return nil
}

type archivePage struct {
	HasHistory bool
	Choices    []eraseChoice
	Erasures   []shownErasure
}

type eraseChoice struct {
	Filter, Label string
	Selected      bool
}

type shownErasure struct {
	What, When             string
	Badge, Class, Sentence string
}

const maxEraseChoices = 500

func (v *visit) showArchive() error {
	holdings, chosen := v.view(v.Policies.InForce()).Holdings(), v.r.Form.Get("topics")
	page := archivePage{HasHistory: v.Archive != nil}
	for _, h := range holdings {
		if h.HasValue && (len(page.Choices) < maxEraseChoices || h.Topic == chosen) {
			page.Choices = append(page.Choices, eraseChoice{h.Topic, h.Name, h.Topic == chosen})
		}
	}
	for _, e := range slices.Backward(v.Erasures.Of(v.user)) {
		text := stageTexts[e.Stage]
		page.Erasures = append(page.Erasures, shownErasure{
			nameOfFilter(holdings, e.Topics), e.At.In(v.Location).Format("2 January 2006, 15:04"), text.Badge, text.Class, text.Sentence,
		})
	}
	return v.show("archive", page)
}

func nameOfFilter(holdings []audience.Holding, filter string) string {
	if filter == erasure.Everything {
		return "All your data"
	}
	if at := slices.IndexFunc(holdings, func(h audience.Holding) bool { return h.Topic == filter }); at >= 0 {
		return holdings[at].Name
	}
	return wording.Address(filter)
}

type erasePage struct {
	Filter, What, Things, Problem string
	HasHistory                    bool
}

// confirmErasure says what would go. Only the form that it shows erases.
func (v *visit) confirmErasure() error {
	filter, holdings := v.r.Form.Get("topics"), v.view(v.Policies.InForce()).Holdings()
	if other := strings.TrimSpace(v.r.Form.Get("filter")); other != "" {
		filter = other
	}
	if err := erasure.CheckFilter(filter); err != nil {
		return invalid("That is not a topic filter: " + err.Error() + ".")
	}
	page := erasePage{Filter: filter, What: nameOfFilter(holdings, filter), HasHistory: v.Archive != nil}
	var names []string
	for _, h := range holdings {
		if h.HasValue && (erasure.Erasure{Topics: filter}).Matches(h.Topic) {
			names = append(names, h.Name)
		}
	}
	page.Things = wording.Some(names, 8)
	switch {
	case v.r.Method != http.MethodPost:
		return v.show("erase", page)
	case !v.r.PostForm.Has("understood"):
		page.Problem = "Nothing was erased. Tick the box first."
		v.render(http.StatusUnprocessableEntity, "erase", page)
		return nil
	}
	if _, err := v.erase(filter); err != nil {
		return err
	}
	return v.redirect("/archive#erasures")
}
