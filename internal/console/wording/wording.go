// Package wording says in plain English what policies mean, to the owner of the
// data. It returns text, never markup. What it has no words for, it quotes as
// written, so a sentence never says less than its policy.
package wording

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

// Words turns a name such as heart_rate into "heart rate".
func Words(name string) string { return strings.TrimSpace(strings.ReplaceAll(name, "_", " ")) }

// Title turns a name such as heart_rate into "Heart rate".
func Title(name string) string { return Capital(Words(name)) }

// Capital begins a text with a capital letter.
func Capital(text string) string {
	if first, size := utf8.DecodeRuneInString(text); size > 0 {
		return string(unicode.ToUpper(first)) + text[size:]
	}
	return text
}

var fieldNames = map[string]string{
	"": "value", "lat": "latitude", "lon": "longitude", "tst": "time", "ts": "time", "batt": "battery",
	"acc": "accuracy", "alt": "altitude", "vel": "speed", "SSID": "Wi-Fi name", "linkquality": "signal",
	"BSSID": "Wi-Fi address", "tid": "initials", "conn": "connection", "vac": "altitude accuracy", "bs": "charging state",
	"cog": "heading", "desc": "description", "inregions": "inside places", "rssi": "signal", "rh": "humidity",
}

// Field labels a field of a payload, spelling out the usual abbreviations.
func Field(name string) string { return cmp.Or(fieldNames[name], Words(name), name) }

// Fields labels several.
func Fields(names []string) []string { return each(names, Field) }

// IsForPrograms reports whether a field only tells programs what the message is. Pages leave it out beside others.
func IsForPrograms(name string) bool { return name == "_type" }

// Details is Fields without those that are for programs.
func Details(names []string) []string {
	return Fields(slices.DeleteFunc(slices.Clone(names), IsForPrograms))
}

// List joins items as in "a, b and c".
func List(items []string, conjunction string) string {
	if len(items) < 2 {
		return strings.Join(items, "")
	}
	last := len(items) - 1
	return strings.Join(items[:last], ", ") + " " + conjunction + " " + items[last]
}

// Some is a List that counts the items beyond the first few.
func Some(items []string, shown int) string {
	if len(items) > shown+1 {
		items = append(items[:shown:shown], fmt.Sprintf("%d more", len(items)-shown))
	}
	return List(items, "and")
}

// Count gives a number with its noun, as in "1 hour" and "1,200 hours".
func Count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return Number(uint64(max(n, 0))) + " " + noun
}

// Number groups the digits in threes.
func Number(n uint64) string {
	if n < 1000 {
		return strconv.FormatUint(n, 10)
	}
	return fmt.Sprintf("%s,%03d", Number(n/1000), n%1000)
}

var units = []struct {
	length time.Duration
	name   string
}{{24 * time.Hour, "day"}, {time.Hour, "hour"}, {time.Minute, "minute"}, {time.Second, "second"}}

// Duration gives a length of time exactly, in the largest unit that divides it.
func Duration(d time.Duration) string {
	for _, unit := range units {
		if d%unit.length == 0 {
			return Count(int(d/unit.length), unit.name)
		}
	}
	return strconv.FormatFloat(d.Seconds(), 'f', -1, 64) + " seconds"
}

// Ago says roughly how long ago something was.
func Ago(d time.Duration) string {
	for _, unit := range units {
		if d >= unit.length && d >= 10*time.Second {
			return Count(int(d/unit.length), unit.name) + " ago"
		}
	}
	return "just now"
}

// Distance gives metres, or kilometres from a thousand on.
func Distance(meters float64) string {
	if meters >= 1000 {
		return strconv.FormatFloat(meters/1000, 'f', -1, 64) + " km"
	}
	return strconv.FormatFloat(meters, 'f', -1, 64) + " m"
}

func each[T any](items []T, say func(T) string) []string {
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = say(item)
	}
	return texts
}
