"""An exact dynamic program for a site with one battery, which gives the MILP its commitment and its bound."""
