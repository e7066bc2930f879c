package yamlfile

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"strconv"
	"strings"
	"sync"
	"time"
)

// fields are the keys of a struct.
type fields struct {
	names []string
	index map[string]int
}

var fieldsByType sync.Map

func fieldsOf(t reflect.Type) *fields {
	if known, ok := fieldsByType.Load(t); ok {
		return known.(*fields)
	}
	found := &fields{index: map[string]int{}}
	for i := range t.NumField() {
		if name, _, _ := strings.Cut(t.Field(i).Tag.Get("yaml"), ","); name != "" && name != "-" {
			found.names, found.index[name] = append(found.names, name), i
		}
	}
	fieldsByType.Store(t, found)
	return found
}

func setScalar(v reflect.Value, text string) error {
	switch {
	case v.Kind() == reflect.String:
		v.SetString(text)
	case v.Kind() == reflect.Bool:
		b, err := parseBool(text)
		v.SetBool(b)
		return err
	case v.Type() == reflect.TypeFor[time.Duration]():
		d, err := ParseDuration(text)
		v.SetInt(int64(d))
		return err
	case v.CanFloat():
		x, err := strconv.ParseFloat(text, 64)
		if err != nil || math.IsNaN(x) || math.IsInf(x, 0) {
			return errors.New("expected a number, such as 1.5")
		}
		v.SetFloat(x)
	default:
		return setInteger(v, text)
	}
	return nil
}

func setInteger(v reflect.Value, text string) error {
	i, err := strconv.ParseInt(strings.ReplaceAll(text, "_", ""), 10, 64)
	switch {
	case errors.Is(err, strconv.ErrSyntax):
		return errors.New("expected a whole number")
	case err == nil && v.CanInt() && !v.OverflowInt(i):
		v.SetInt(i)
	case err == nil && v.CanUint() && i >= 0 && !v.OverflowUint(uint64(i)):
		v.SetUint(uint64(i))
	default:
		return errors.New("the number is out of range")
	}
	return nil
}

func parseBool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "on":
		return true, nil
	case "false", "no", "off":
		return false, nil
	}
	return false, errors.New("expected true or false")
}

// ParseDuration reads a length of time such as "30s", "1h 30m" or "90d". It is never negative.
func ParseDuration(text string) (time.Duration, error) {
	const day, maxDays = 24 * time.Hour, 36500
	invalid := errors.New("expected a length of time with its unit, such as 30s, 5m, 2h or 7d")
	text = strings.ReplaceAll(text, " ", "")
	var total time.Duration
	if count, rest, found := strings.Cut(text, "d"); found {
		days, err := strconv.ParseFloat(count, 64)
		if err != nil || !(days >= 0 && days <= maxDays) {
			return 0, invalid
		}
		if total, text = time.Duration(days*float64(day)), rest; rest == "" {
			return total, nil
		}
	}
	d, err := time.ParseDuration(text)
	switch {
	case err != nil:
		return 0, invalid
	case d < 0:
		return 0, errors.New("a length of time cannot be negative")
	case d > maxDays*day-total:
		return 0, fmt.Errorf("a length of time is at most %dd", maxDays)
	}
	return total + d, nil
}
