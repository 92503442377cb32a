-- The twenty customers whose returns cost the most.
SELECT c_name, sum(l_extendedprice * (1 - l_discount)) AS lost
FROM lineitem
  JOIN orders ON l_orderkey = o_orderkey
  JOIN customer ON o_custkey = c_custkey
WHERE l_returnflag = 'R'
GROUP BY c_name
ORDER BY lost DESC, c_name
LIMIT 20
