-- One year's revenue by brand.
SELECT p_brand, sum(l_extendedprice * (1 - l_discount)) AS revenue
FROM lineitem JOIN part ON l_partkey = p_partkey
WHERE year(l_shipdate) = 1995
GROUP BY p_brand
