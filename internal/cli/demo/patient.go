package demo

import (
	"fmt"
	"math"
	"math/rand/v2"
	"time"
)

const patientName = "alice"

// pulse is the patient's heart rate, second by second, over and over. The first
// emergency is over within ten seconds; the second leaves time to read.
var pulse = []float64{
	72, 74, 104, 157, 171, 176, 138, 107, 86, 77,
	73, 71, 68, 69, 72, 75, 74, 71, 78, 93,
	116, 139, 158, 167, 174, 179, 176, 171, 163, 156,
	141, 122, 106, 93, 84, 78, 75, 73, 70, 71,
}

// A patient walks round the university campus in Stuttgart-Vaihingen, and stops when she feels unwell.
type patient struct{ angle float64 }

func newPatient() *patient { return &patient{angle: 2} }

// readings returns what her watch and her phone publish.
func (p *patient) readings(second int) (heart, position string) {
	bpm := pulse[second%len(pulse)] + rand.Float64()
	if bpm < 130 {
		p.angle += 0.05
	}
	lat, lon := 48.7451+0.004*math.Sin(p.angle), 9.1066+0.006*math.Cos(p.angle)
	now := time.Now().Unix()
	heart = fmt.Sprintf(`{"bpm":%.1f,"serial":"W-20417","tst":%d}`, bpm, now)
	position = fmt.Sprintf(`{"_type":"location","lat":%.5f,"lon":%.5f,"SSID":"Cafe Blume","batt":81,"tst":%d}`, lat, lon, now)
	return heart, position
}
