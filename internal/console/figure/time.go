package figure

import (
	"regexp"
	"time"
)

var timeField = regexp.MustCompile(`(?i)(^|[._])(b?t|ts|tst|at|seen|date)$|time|updated|created|changed`)

// ShowTimes writes as dates the fields that count seconds or milliseconds since 1970.
func (c *Content) ShowTimes(zone *time.Location) *Content {
	for i, f := range c.Fields {
		seconds := f.Number
		if seconds >= 1e12 {
			seconds /= 1000
		}
		if f.IsNumber && seconds >= 1e9 && seconds < 4e9 && timeField.MatchString(f.Name) {
			c.Fields[i].Text = time.Unix(int64(seconds), 0).In(zone).Format("2 Jan 2006, 15:04:05")
		}
	}
	return c
}
