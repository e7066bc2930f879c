// Package geo measures on the Earth, taken as a sphere.
package geo

import "math"

const (
	EarthRadius = 6371008.8     // the mean, in metres
	Radian      = math.Pi / 180 // of one degree
)

// Distance returns the metres along a great circle between two positions in
// degrees, by the haversine formula.
func Distance(lat1, lon1, lat2, lon2 float64) float64 {
	north, east := math.Sin((lat2-lat1)*Radian/2), math.Sin((lon2-lon1)*Radian/2)
	h := north*north + math.Cos(lat1*Radian)*math.Cos(lat2*Radian)*east*east
	return 2 * EarthRadius * math.Asin(math.Sqrt(min(h, 1)))
}
