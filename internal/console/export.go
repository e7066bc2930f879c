package console

import (
	"archive/zip"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"time"

	"github.com/mqttguard/mqttguard/internal/console/ownerfile"
	"github.com/mqttguard/mqttguard/internal/erasure"
	"github.com/mqttguard/mqttguard/internal/storage/audit"
	"github.com/mqttguard/mqttguard/internal/storage/stored"
	"github.com/mqttguard/mqttguard/policy"
)

const exportPath = "/api/v1/export"

const exportDescription = `All that this mqttguard broker held about %s at %s.

values.jsonl    The latest message on each of your topics
retained.jsonl  Your retained messages
history.jsonl   Every recorded message, by topic and oldest first
rules.yaml      Your rules: with whom you share what
devices.jsonl   The logins that you made for devices, without their passwords
account.json    Your attributes, your requests for access, and what you have erased
activity.jsonl  Who received, wrote or was refused your data, counted by the hour

A .jsonl file has one JSON object on each line. Times are RFC 3339, in UTC.
A message has "topic", "time" and "payload", which is its JSON value, or else its text.
A binary message has "payload_base64" in its place. In the history, an empty payload
is one that was cleared, or too large to keep.
`

type exportedMessage struct {
	Topic string    `json:"topic"`
	Time  time.Time `json:"time"`
	spelledPayload
}

type exportedDevice struct {
	Name    string    `json:"name"`
	Login   string    `json:"login"`
	Topics  []string  `json:"topics"`
	Changed time.Time `json:"changed"`
}

type exportedAccount struct {
	Name       string            `json:"name"`
	Attributes map[string]string `json:"attributes"`
	Requests   requestLists      `json:"requests"`
	Erasures   []erasure.Erasure `json:"erasures"`
}

func (v *visit) getExport() error {
	// What can fail at once comes before the first byte, while an error can still be told.
	rules, err := v.ownRules()
	if err != nil {
		return err
	}
	var recorded []string
	if v.Archive != nil {
		if recorded, err = v.Archive.Topics(v.r.Context(), v.user); err != nil {
			return v.archiveFailed(err, false)
		}
	}
	v.Activity.OwnerDid(audit.Export, v.user, "", v.now)

	v.w.Header().Set("Content-Disposition", `attachment; filename="mqttguard-`+v.now.Format(time.DateOnly)+`.zip"`)
	archive := zip.NewWriter(v.download("application/zip"))
	for _, file := range []struct {
		name  string
		write func(io.Writer) error
	}{
		{"README.txt", exportBytes(fmt.Appendf(nil, exportDescription, v.user, v.now.UTC().Format(time.RFC3339)))},
		{"values.jsonl", v.exportMessages(v.Guard.ValuesOf(v.user))},
		{"retained.jsonl", v.exportMessages(slices.Values(v.Guard.RetainedOf(v.user)))},
		{"history.jsonl", func(out io.Writer) error { return v.exportHistory(out, recorded) }},
		{"rules.yaml", exportBytes(rules)},
		{"devices.jsonl", v.exportDevices},
		{"account.json", v.exportAccount},
		{"activity.jsonl", v.exportActivity},
	} {
		out, err := archive.CreateHeader(&zip.FileHeader{Name: file.name, Method: zip.Deflate, Modified: v.now})
		if err == nil {
			err = file.write(out)
		}
		if err != nil {
			return v.archiveFailed(err, true)
		}
	}
	_ = archive.Close() // the client has gone
	return nil
}

// ownRules returns an empty file where the user can have none.
func (v *visit) ownRules() ([]byte, error) {
	draft, err := v.Policies.Open(v.user)
	if errors.Is(err, ownerfile.ErrNoFolder) || errors.Is(err, ownerfile.ErrNotYours) {
		return (&policy.OwnerFile{Owner: v.user}).Marshal(), nil
	} else if err != nil {
		return nil, err
	}
	return draft.Data, nil
}

func exportBytes(content []byte) func(io.Writer) error {
	return func(out io.Writer) error {
		_, err := out.Write(content)
		return err
	}
}

func (v *visit) exportMessages(messages iter.Seq[stored.Message]) func(io.Writer) error {
	return func(out io.Writer) error {
		set := v.Policies.InForce().Set
		for m := range messages {
			if err := writeLine(out, exportedMessage{m.Topic, m.Time.UTC(), spell(m.Payload, set.Topic(m.Topic).Layout())}); err != nil {
				return err
			}
		}
		return nil
	}
}

// exportHistory also has the topics that are no longer hers, for the time when they were.
func (v *visit) exportHistory(out io.Writer, topics []string) error {
	for _, topic := range topics {
		format := v.Policies.InForce().Set.Topic(topic).Layout()
		for p, err := range v.Archive.Points(v.r.Context(), v.user, topic, time.Time{}, time.Now()) {
			if err == nil {
				err = writeLine(out, exportedMessage{topic, p.Time.UTC(), spell(p.Payload, format)})
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

func (v *visit) exportDevices(out io.Writer) error {
	for _, d := range v.Devices.Of(v.user) {
		if err := writeLine(out, exportedDevice{d.Name, d.Login, d.Topics, d.Changed.UTC()}); err != nil {
			return err
		}
	}
	return nil
}

func (v *visit) exportAccount(out io.Writer) error {
	account := exportedAccount{v.user, map[string]string{}, v.requestLists(), append([]erasure.Erasure{}, v.Erasures.Of(v.user)...)}
	if token := v.client().Token; token != nil {
		for name, value := range token.Attributes {
			account.Attributes[name] = value.String()
		}
	}
	for _, r := range v.Policies.InForce().Model.Requesters {
		if r.Name == v.user {
			for name, value := range r.Attributes {
				account.Attributes[name] = value.String()
			}
		}
	}
	return writeLine(out, account)
}

func (v *visit) exportActivity(out io.Writer) error {
	for e, err := range v.Activity.Of(v.user) {
		if err == nil {
			err = writeLine(out, e)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
