-- Revenue by year and means of shipping.
SELECT year(l_shipdate) AS year, l_shipmode, sum(l_extendedprice * (1 - l_discount)) AS revenue
FROM lineitem
GROUP BY year(l_shipdate), l_shipmode
