-- The ten suppliers that sold the most in one quarter.
SELECT s_name, sum(l_extendedprice * (1 - l_discount)) AS revenue
FROM lineitem JOIN supplier ON l_suppkey = s_suppkey
WHERE l_shipdate BETWEEN DATE '1996-01-01' AND DATE '1996-03-31'
GROUP BY s_name
ORDER BY revenue DESC, s_name
LIMIT 10
